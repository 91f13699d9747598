"""The filters and samplers beside the core's chain. engines.py has their interface, and choose.py picks among them."""
