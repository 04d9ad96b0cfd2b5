import bayestars

c = bayestars.simulate([[4, 5, 900], [7, 6, 500]], "gaussian:2", 12, seed=1)
bayestars.fit(c, "gaussian:2", sampler="jump", seed=1, draws=100).save("format-1")
