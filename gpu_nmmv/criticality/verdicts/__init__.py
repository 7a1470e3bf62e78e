"""The choice among the methods at one β, and the judgement of the four claims on which an f_c rests."""
