"""The mechanical side of a wind turbine, of WECC's second-generation models.

They join a converter and its REECA1. Speeds, powers and torques are in pu, angles of pitch in
degrees, and times in s.
"""
