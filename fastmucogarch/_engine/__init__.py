"""The paper of do Rêgo Sousa and Stelzer, in its order. Nothing here knows of market prices.

    noise                    2.2  the Lévy process L
    parameters, model        3    A, B and C; the MUCOGARCH process, on the base class `process`
    moment_vector, moments   4    the second-order structure of the squared returns
    statistics/              5.1  the sample moments D_i and Σ̂, held or streamed
    estimators/gmm           5.1  the GMM estimator; 5.2 is `gmm_inference`
    conditions               5.3 to 5.5  stationarity, mixing and identifiability
    simulation/, study       6    paths, and the Monte Carlo study

`filter`, `bootstrap` and the other `estimators` go beyond the paper, for the same model.
`symmetric` has the packed matrices that all of these work on.
"""
