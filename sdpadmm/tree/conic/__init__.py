"""Trees for a cone program with integer variables. Its nodes change only bounds, and so share a workspace.

Free variables leave such a program no safe bound. So a node is pruned on a dual point that the judge has checked.
"""
