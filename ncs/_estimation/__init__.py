"""From the arguments of `fit` to an estimate, in one walk.

arguments.py reads them into a request.py or a form_request.py. estimate.py has that choose the filter, runs the search,
and has it wrap the winner as an outcome.py.
"""
