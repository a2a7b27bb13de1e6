import bayesrs as brs


def test_the_headline_names_the_choice_in_full():
    best = "p1=5, p2=9, p3=13, p4=12, p5=7, p6=2, p7=11, tau=4.85"
    designs = {"today": 0, "other": 1, best: 9}
    result = brs.select(lambda mean, rng: rng.normal(mean), designs, brs.Bayesian(0.5))
    assert " ".join(str(result).split()).startswith(f"Take {best!r}")
