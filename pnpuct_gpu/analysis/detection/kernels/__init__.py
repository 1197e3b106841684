"""The steps of the search for flaws that NumPy would take in many passes over an image.

Each kernel follows its plain form, which checks it, and does the work if Numba cannot.
"""
