"""Running a case: in a directory or in memory, and the checks that come first."""
