"""Two settings of one method, compared on two problems."""

import torchdec

if __name__ == "__main__":
    methods = {"cr 0.9": torchdec.DEC(), "cr 0.5": torchdec.DEC(crossover_rate=0.5)}
    study = torchdec.run_study(["thesis/7", "thesis/17"], methods, runs=10, out="study")
    for (problem, method), result in study.results.items():
        print(problem, method, f"{result.summary()['feval']:.0f} evaluations")
