"""The security core: from a scenario and its contingencies to one table of results.

    Network + Scenario            scenario.py
        |  solve the base case
    state + Contingency           contingency.py, contingency_list.py
        |  a back end             backends/: AC, DC or phases
    quantities + criteria         criteria.py, regions.py
        |  the check of limits    limits.py
    CaseResult, Coverage          results.py, coverage.py

A study and the gateway import `ids`, `criteria`, `results`, `coverage` and `backends` itself, so
those need no numerical library.
"""
