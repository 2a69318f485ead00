"""What else feeds a voltage regulator: excitation limiters, and current compensation.

Every exciter adds a limiter's output to its voltage error.
"""
