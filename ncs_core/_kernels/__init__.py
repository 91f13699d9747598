"""The compiled loops. They see arrays and sizes, and know nothing of models or records.

lanes.py and packed.py are the arithmetic, step.py is one link of the chain, and passes.py and persistent.py take that
step along the record. paper_pass.py is the paper's filter, which needs none of them.
"""
