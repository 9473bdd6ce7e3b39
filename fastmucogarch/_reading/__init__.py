"""Files of prices or returns, turned into log returns on one time grid."""
