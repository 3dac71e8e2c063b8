"""Finding halos on many MPI ranks, with the result of one process."""
