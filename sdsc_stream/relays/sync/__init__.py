"""The two programs of `sdsc sync`: the near end, which the user runs, and the far end, which serves it."""
