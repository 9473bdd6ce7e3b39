"""GMM, QML and indirect inference, with their standard errors and tests."""
