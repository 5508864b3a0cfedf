"""The algorithms and the bound, with no ids and no JSON. Start at `solver`, which runs one round.

A new algorithm goes in `algorithms`. A new rule goes in `problem/constraints/`, and terms and measures beside that
folder; they need no change here. "The paper" is Qian, Liu and Zhou, *Result Diversification by Multi-objective
Evolutionary Algorithms with Theoretical Guarantees*.

    whether to search        resting
    the search               algorithms, run, budget; greedy, swaps, reinsertion
                             population, gsemo, mutation; walk, tabu, drop_add, tabu_state; random
    what it chooses among    candidates, pricing, improving, workspace, matrix, matrix_cache, allowed
    what is shown            published, order, lead
    the bound                bound, tangent, relaxation, row_bound, shortlist

    slot        an item's number in its pool
    place       its number in a workspace, which is all that a kernel sees. Kernels call it `item`
    rank        the size of a full selection
    basis       a set within the rules to which nothing can be added
    incumbent   the best set known. Its items are members, and all others are outsiders
    member      in `population` and `gsemo`, also one whole set of a population
    reach       an item's sum, or least, of distances to the members
    price       what an outsider would add to the members
    charged     counted against the round's budget
"""
