"""Problems with known answers, and checks, that the tests of several folders share."""
