"""From the arguments of `fit` to an estimate.

arguments.py reads them into a request, for sizes/ or forms/. estimate.py runs that request's search, which climbs an
objective.py by climbing.py and asks judge.py, and has the request wrap the winner as an outcome.py.
"""
