"""Each shape of table that programs write gives its answer, or a question that leads to it."""

import numpy as np
import pandas as pd
import pytest
from reading import LARCH, PAIR, PINE, found, long, names, read, wide
from scipy import stats

import bayesrs as brs

NETLOGO = '"BehaviorSpace results (NetLogo 6.4.0)"\n"wood.nlogo"\n"min-pxcor","max-pxcor"\n-9,9\n'
DESCRIBED = pd.DataFrame({"pine": PINE, "larch": LARCH}).describe()
ROWS = "{0},{1[0]},{1[1]},{1[2]}{3}\n{2},{4[0]},{4[1]},{4[2]}{3}\n"
PLAIN = {
    "Mesa": long("RunId,iteration,Step,cells,density,burnt", "{run},{r},50,9,0.{i}5,{y}"),
    "Mesa by step": long(
        "RunId,iteration,Step,density,burnt", "{run},{r},0,{i}.5,0", "{run},{r},7,{i}.5,{y}"
    ),
    "steps, no counter": long("plan,tick,burnt", "{name},1,{other}", "{name},2,{y}"),
    "epochs, last first": long("net,seed,epoch,loss", "{name},{r}7,9,{y}", "{name},{r}7,8,{other}"),
    "a counter that starts again": long("run,crews,burnt", "{r},{i},{y}"),
    "an index that starts again": long(",run_number,scenario,burnt", "{r},{r},{i},{y}"),
    "a column of failures beside": long("rep,burnt,late,scenario", "{r},{y},NA,{i}"),
    "SimOpt": long("DesignPt#\tmu\tMacroRep#\tburnt", "{i}\t{i}.5\t{r}\t{y}"),
    "test cases": long("model,case,score", "{name},1{r},{y}"),
    "names with units": long("discount,burnt", "1{i}%,{y}"),
    "one metric": long("scenario,rep,metric,value", "{name},{r},cost,{y}"),
    "OMNeT++": long(
        "run,type,module,name,attrname,attrvalue,value",
        "x{run},runattr,,,configname,Net,",
        "x{run},runattr,,,repetition,{r},",
        "x{run},itervar,,,hosts,{i},",
        "x{run},scalar,Net.sink,delay:mean,,,{y}",
        "x{run},attr,Net.sink,delay:mean,unit,s,",
    ),
    "NetLogo's spreadsheet": NETLOGO
    + "[run number],1,2,3,4,5,6\ntrees,4,4,4,5,5,5\n[steps],9,9,9,9,9,9\n\n"
    + f"[initial & final values]{',burnt' * 6}\n,{','.join(map(str, PINE + LARCH))}\n",
    "NetLogo's spreadsheet with all steps": NETLOGO
    + "[run number],1,1,2,2,3,3,4,4,5,5,6,6\ntrees,4,,4,,4,,5,,5,,5,\n"
    + f"[total steps]{',1,1' * 6}\n\n[all run data]{',[step],burnt' * 6}\n{',0,0' * 6}\n"
    + "".join(f",1,{y}" for y in PINE + LARCH),
    "a row each": "Scenario,Rep 1,Rep 2,Rep 3\n" + ROWS.format("pine", PINE, "larch", "", LARCH),
    "a row each, by number": "Design,1,2,3\n" + ROWS.format(4, PINE, 5, "", LARCH),
    "describe": DESCRIBED.to_csv(),
    "describe, turned": DESCRIBED.T.to_csv(),
    "two rows of headers": pd.DataFrame({"wood": ["pine"] * 3 + ["larch"] * 3, "y": PINE + LARCH})
    .groupby("wood", sort=False)
    .agg(["count", "mean", "std"])
    .to_csv(),
    "savetxt": wide("# run,pine,larch", "{r:.6e},{a:.6e},{b:.6e}"),
    "savetxt with spaces": wide("# made by hand, with care\n# pine larch", "{a:.6e} {b:.6e}"),
    "write.table": wide('"pine" "larch"', '"{r}3" {a} {b}'),
    "seeds": wide("pine,larch,seed", "{a},{b},{r}81"),
    "row statistics": "pine,larch,mean,sd\n"
    + "".join(f"{a},{b},{(a + b) / 2:.1f},3\n" for a, b in zip(PINE, LARCH, strict=True)),
}


@pytest.mark.parametrize("shape", PLAIN)
def test_a_table_with_one_reading_needs_no_option(shape):
    assert found(read(PLAIN[shape])) == PAIR


ASKED = {
    "fractional levels": (long("rebate,burnt", "0.{i}5,{y}"), {"by": ["rebate"], "value": "burnt"}),
    "two responses": (long("plan,cost,wait", "{name},{y},{other}"), {"value": "cost"}),
    "a response in each row": (
        long("plan,rep,metric,value", "{name},{r},cost,{y}", "{name},{r},wait,{other}"),
        {"value": "cost"},
    ),
    "shared instances": (
        long("solver,instance,burnt", "{name},x{r},{y}"),
        {"by": ["solver"], "value": "burnt", "replication": "instance"},
    ),
    "iterations": (
        long("solver,seed,iteration,best", "{name},{r},0,{other}", "{name},{r},1,{y}"),
        {"step": "iteration"},
    ),
    "named rows": (wide("site,pine,larch", "x{r},{a},{b}"), {"layout": "wide"}),
    "a series": (wide("Step,pine,larch", "{r},{a},{b}"), {"replication": "Step"}),
    "rows of unknown headers": (
        "wood,mon,tue,wed\n" + ROWS.format("pine", PINE, "larch", "", LARCH),
        {"layout": "rows"},
    ),
}


@pytest.mark.parametrize("shape", ASKED)
def test_a_table_with_several_readings_lists_them(shape):
    content, answer = ASKED[shape]
    with pytest.raises(brs.AmbiguousTableError) as asked:
        read(content)
    assert answer in asked.value.choices
    assert found(read(content, **answer)) == PAIR


@pytest.mark.parametrize(
    "content",
    [
        "Trial Number,Value,Moves,Decay\n0,812.5,30,0.9\n1,799.25,45,0.8\n2,830.5,22,0.95\n",
        "number,value,params_x,state\n0,1.5,0.31,COMPLETE\n1,1.2,0.77,COMPLETE\n2,1.9,0.5,COMPLETE\n",
        "RunId,iteration,Step,toll,jam\n0,0,9,0.2,1.4\n1,0,9,0.5,0.3\n2,0,9,0.7,0.9\n",
        wide("run,cost,wait", "{r},{a},{b}"),
        "threads,old,new\n1,9.5,8.5\n2,5.5,4.1\n4,3.2,2.5\n8,2.1,1.9\n16,1.9,1.1\n",
    ],
)
def test_settings_that_were_run_once_are_not_ranked_by_column(content):
    with pytest.raises(ValueError, match="run once"):
        read(content)


@pytest.mark.parametrize("kind", ["counts", "ties", "passes"])
def test_ordinary_wide_tables_need_no_option(kind):
    rng = np.random.default_rng(0)
    for _ in range(150):
        shape = rng.integers(3, 25), rng.integers(2, 5)
        values = {
            "counts": rng.poisson(rng.uniform(3, 6, shape[1]), shape),
            "ties": rng.normal(rng.uniform(20, 21, shape[1]), 0.2, shape).round(1),
            "passes": rng.binomial(1, rng.random(shape[1]), shape),
        }[kind]
        frame = pd.DataFrame(values, columns=["pine", "larch", "fir", "yew"][: shape[1]])
        assert found(read(frame.to_csv(index=False))) == [
            (shape[0], pytest.approx(mean)) for mean in frame.mean()
        ]


TWO_FACTORS = "wood,felled,y\n" + "".join(
    f"{wood},{felled},{9 * felled + r / 4 + len(wood)}\n"
    for wood in ("pine", "larch")
    for felled in (1, 2)
    for r in range(3)
)


def test_no_factor_is_pooled_in_silence():
    assert names(read(TWO_FACTORS, value="y"))[1] == "wood=pine, felled=2"
    with pytest.warns(UserWarning, match="pooled the 2 levels of 'felled'.* --by wood felled"):
        assert [n for n, _ in found(read(TWO_FACTORS, by="wood", value="y"))] == [6, 6]


def test_a_run_that_ended_early_is_the_users_choice():
    content = NETLOGO + long("[run number],trees,[step],y", "{run},{i},0,0", "{run},{i},5,{y}")
    content = content[: content.rindex("5,1,5")]
    with pytest.warns(UserWarning, match="run 5 ended early.*--skip-missing"):
        assert found(read(content))[1] == (3, pytest.approx(sum(LARCH[:2]) / 3))
    with pytest.warns(UserWarning, match="left out 1 of the runs, which can bias"):
        assert found(read(content, skip_missing=True))[1] == (2, np.mean(LARCH[:2]))


def test_a_value_that_is_copied_to_every_agent_counts_once():
    agents = [f"{{run}},{{i}},{{y}},{agent},{{r}}{agent}" for agent in range(4)]
    with pytest.warns(UserWarning, match="each value stands 4 times"):
        assert found(read(long("RunId,scenario,gini,AgentID,wealth", *agents))) == PAIR
    with pytest.warns(UserWarning, match="stands 4 times in a row"):
        read(long("plan,gini", *["{name},{y}"] * 4))
    with pytest.raises(ValueError, match="Give each replication one row"):
        read(long("plan,rep,wait", "{name},{r},{y}", "{name},{r},{other}"))


def test_a_second_round_numbered_from_the_start_is_kept_and_stays_paired():
    content = long("plan,rep,y", "{name},{r},{y}") + long("", "{name},{r},{other}")
    with pytest.warns(UserWarning, match="further round"):
        table = read(content).to_frame()
    assert table["replication"].tolist() == [*range(6)] * 2


def test_cross_validation_is_read_by_its_test_scores_with_a_warning():
    results = {"mean_fit_time": [0.1, 0.2], "param_k": [3, 7], "params": [{"k": 3}, {"k": 7}]}
    for fold, scores in enumerate(zip(PINE, LARCH, strict=True)):
        results |= {f"split{fold}_test_score": scores, f"split{fold}_train_score": [99, 99]}
    frame = pd.DataFrame(results | {"mean_test_score": [32.6, 27.8], "std_test_score": [1, 1]})
    for table in frame, frame.to_csv():
        with pytest.warns(UserWarning, match="folds .* share data"):
            assert found(reading := read(table)) == PAIR
        assert names(reading) == ["{'k': 3}", "{'k': 7}"]


def test_an_interval_gives_back_the_variance_that_made_it():
    def rows(level, form):
        ends = (stats.ttest_1samp(own, 0).confidence_interval(level) for own in (PINE, LARCH))
        return "".join(
            form.format(size=size, mean=(low + high) / 2, half=(high - low) / 2, low=low, high=high)
            for size, (low, high) in enumerate(ends)
        )

    jmh = "Benchmark,Mode,Threads,Samples,Score,Score Error (99.9%),Unit,Param: size\n"
    readings = [
        read(jmh + rows(0.999, "sort,avgt,1,3,{mean},{half},ms/op,{size}\n")),
        read("k,mean,lower 90%,upper 90%\n" + rows(0.9, "{size},{mean},{low},{high}\n"), n=3),
    ]
    with pytest.warns(UserWarning, match="95% t interval"):
        readings.append(read("k,N,Average,Half Width\n" + rows(0.95, "{size},3,{mean},{half}\n")))
    for reading in readings:
        assert found(reading) == PAIR
        assert np.allclose(reading.to_frame()["variance"], np.var([PINE, LARCH], 1, ddof=1))


def test_a_summary_without_its_count_asks_for_it():
    for content in [
        "command,mean,stddev,user,system\nx,2.5,0.5,1,1\ny,3.5,0.25,1,2\n",
        "Method,N,Mean,Error,StdDev\nx,1000,2.5 ns,1 ns,0.5 ns\ny,1000,3.5 ns,1 ns,0.25 ns\n",
    ]:
        with pytest.raises(ValueError, match="--n N"):
            read(content)
        assert read(content, n=9).to_frame().to_numpy().tolist() == [
            [9, 2.5, 0.25],
            [9, 3.5, 0.0625],
        ]


@pytest.mark.parametrize("slip", ["Pine", "pine.", "\uff50ine"])
def test_a_slip_in_a_name_is_pointed_out(slip):
    with pytest.raises(ValueError, match=f"row 8.*'{slip}' is spelled almost like 'pine'"):
        read(long("plan,y", "{name},{y}") + f"{slip},30\n")
    with pytest.warns(UserWarning, match="spelled almost like"):
        assert len(names(read(long("plan,y", "{name},{y}") + f"{slip},30\n{slip},31\n"))) == 3


def test_failed_cells_are_an_error_until_the_user_skips_them():
    failed = wide("pine,fir,larch", "{a},#DIV/0!,{b}") + "inf,NaN,timeout\n"
    rows = long("plan,rep,y", "{name},{r},{y}") + "pine,3,\nfir,0,#N/A\nfir,1,9\n"
    for content, place, count in (failed, "row 5, column 1", 6), (rows, "row 8, column 3", 2):
        with pytest.raises(ValueError, match=f"{place}.*--skip-missing"):
            read(content)
        with pytest.warns(UserWarning, match=rf"{count} failed .* 1 alternative \('fir'\).* bias"):
            assert found(read(content, skip_missing=True)) == PAIR
    with pytest.raises(ValueError, match=r"'3\.1\.4' is not a usable number"):
        read(failed + "3.1.4,1,1\n", skip_missing=True)


def test_an_empty_column_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="took 'y' as the output, since 'cost' has no values"):
        assert found(read(long("plan,y,cost", "{name},{y},"))) == PAIR


def test_skipping_a_cell_keeps_the_other_rows_paired():
    frame = pd.DataFrame({"a": [1, np.nan, 5, 2, 9], "b": [1.5, 7, 5.25, 2.75, 9.5]})
    with pytest.warns(UserWarning, match="1 failed"):
        table = read(frame, skip_missing=True).to_frame()
    assert table["replication"].tolist() == [0, 2, 3, 4, *range(5)]


@pytest.mark.parametrize("shape", ["Mesa", "a counter that starts again", "seeds", "a row each"])
def test_fit_update_and_tell_read_a_dataframe_as_read_does(shape, tmp_path):
    (path := tmp_path / "table.csv").write_text(PLAIN[shape])
    frame = pd.read_csv(path)
    post = brs.fit(frame)
    assert list(zip(post.n, post.loc, strict=True)) == PAIR
    assert "2 alternatives" in " ".join(post.read_as)
    assert "Read as: " in str(post)
    first = brs.fit(dict(zip(post.names, [[29.0, 36.0], [31.0, 25.0]], strict=True)))
    assert first.update(frame).n.tolist() == [5, 5]
    for table in frame, brs.read(path):
        study = brs.Study(list(post.names), brs.Bayesian(1))
        study.tell(table)
        assert sorted(study.data["value"]) == sorted(PINE + LARCH)


def test_a_dataframe_is_asked_about_in_python():
    frame = pd.DataFrame({"crews": [2, 2, 2, 3, 3, 3], "burnt": PINE + LARCH})
    with pytest.raises(
        brs.AmbiguousTableError, match=r"by='crews', value='burnt'\n.*layout='wide'"
    ):
        brs.fit(frame)
    assert brs.fit(frame, by="crews", value="burnt").names.tolist() == [2, 3]
    assert brs.fit(frame, layout="wide").names.tolist() == ["crews", "burnt"]


def test_a_counter_that_the_user_passes_over_does_not_number_a_studys_results():
    study = brs.Study(["a", "b"], brs.Bayesian(1))
    for value in 1.5, 2.5:
        study.tell(pd.DataFrame({"g": ["a", "b"], "run": 1, "y": value}), by="g", value="y")
    assert sorted(study.data["replication"]) == [0, 0, 1, 1]


def test_batch_means_keeps_every_step():
    frame = pd.DataFrame({"plan": list("ab") * 4, "run": 1, "step": np.arange(8) // 2})
    frame["y"] = [1, 2, 3, 4, 2, 5, 6, 3]
    batches = brs.batch_means(frame, batch_size=2, by="plan", value="y")
    assert {name: own.tolist() for name, own in batches.items()} == {"a": [2, 4], "b": [3, 4]}


@pytest.mark.parametrize(
    ("header", "kind"), [("Statistic Name,Statistic Type", "TALLY,"), ("kpi", "")]
)
def test_a_file_for_each_alternative_with_a_row_for_each_response(header, kind, tmp_path):
    paths = [tmp_path / "pine.csv", tmp_path / "larch.csv"]
    for path, (a, b, c) in zip(paths, (PINE, LARCH), strict=True):
        rows = f"Logs.Out,{kind}140,151,146\nLogs.Drying,{kind}{a},{b},{c}\n"
        path.write_text(f"{header},Rep 1,Rep 2,Rep 3\n{rows}")
    reading = read(paths, value="Logs.Drying")
    assert (found(reading), names(reading)) == (PAIR, ["pine", "larch"])
    with pytest.raises(brs.AmbiguousTableError) as asked:
        read(paths)
    assert asked.value.choices[:2] == [{"value": "Logs.Out"}, {"value": "Logs.Drying"}]


@pytest.mark.parametrize("limits", ["CI95_low,CI95_high", "ci_95_lower,ci_95_upper"])
def test_a_summary_with_a_row_for_each_response(limits):
    rows = "A,3,delay,22.2,20.1,24.3\nA,3,served,145,132,158\nB,3,delay,18.5,16.9,20.1\n"
    table = read(f"plan,n,metric,mean,{limits}\n{rows}", value="delay").to_frame()
    assert table["mean"].to_dict() == {"A": 22.2, "B": 18.5}
    assert np.allclose(stats.t.ppf(0.975, 2) * np.sqrt(table["variance"] / 3), [2.1, 1.6])


@pytest.mark.parametrize("header", ["views,conversions", "Visitors,Sign-ups", "n,clicks"])
def test_successes_are_counted_among_their_attempts(header):
    reading = read(f"variant,{header}\nA,300,84\nB,280,63\n")
    assert found(reading) == [(300, 84 / 300), (280, 63 / 280)]


def test_attempts_are_no_count_beside_a_mean_or_in_a_daily_log():
    with pytest.raises(ValueError, match="--n N"):
        read("users,mean,sd\n10,2.5,0.5\n20,3.5,0.25\n")
    daily = long("variant,day,views,conversions", "{name},{r},30{run},8{run}")
    with pytest.raises(brs.AmbiguousTableError):
        read(daily)


def test_no_row_of_a_response_is_lost_in_silence():
    content = long("plan,rep,metric,value", "{name},{r},cost,{y}", "{name},{r},wait,{other}")
    with pytest.raises(ValueError, match="'Cost' is spelled almost like 'cost'"):
        read(content.replace("cost", "Cost", 1), value="cost")
    with pytest.warns(UserWarning, match="left out 'fir' in 'plan', for want of a row of 'cost'"):
        assert found(read(content + "fir,0,wait,2.5\n", value="cost")) == PAIR
