"""Input checks, display, compilation and small linear algebra. None of it is public."""
