#import "findings.typ": *
#import "tables.typ"

#let title = [[Re] Unbiased estimators and multilevel Monte Carlo]
#set document(title: title, author: "The umlmc developers", date: none)
#set page(paper: "a4", margin: (x: 2.3cm, y: 2.4cm), numbering: "1")
#set text(size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true)
#set heading(numbering: "1.1")
#set math.equation(numbering: "(1)")
#show heading: set block(above: 1.3em, below: 0.8em)
#show figure.where(kind: table): set figure.caption(position: top)
#show figure.caption: it => align(left, text(size: 9pt, it))
#show figure: set block(spacing: 1.3em)

#let (record, agreement, within) = (found.record, found.agreement, found.within)
#let scale = [#record.scale scale]
#let own-scale = [#found.own_record.scale scale]
#let runs = number(found.table.first().replications, digits: 1)
#let times(model) = {
  let row = gain(model, "estimate")
  [#rough(row.gain) (#rough(row.gain_low)–#rough(row.gain_high))]
}
#let caused(name) = found.misses.filter(row => row.cause == name).len()
#let saving(estimator) = number(
  cell("modified-gbm", estimator, "iid").ire / cell("modified-gbm", estimator, "stratified").ire,
  digits: 2,
)

#text(size: 9pt, smallcaps[Replication report · Numerical analysis])
#block(text(size: 19pt, weight: "bold", title))
The umlmc developers

#block(inset: (x: 1.2em, y: 0.4em), text(size: 9.5pt)[
  *Summary.* Vihola [1] shows that the bias of multilevel Monte Carlo can be removed at almost no
  cost, by drawing the level at random and stratifying it. We wrote the estimators again from the
  text, in Python, and repeated the experiment. Its conclusions hold. Of #found.published_cells
  published efficiencies, #within.predicted.at(0) are within 3% of our prediction. Of our
  measurements, with #runs runs each, #within.ire.at(0) are within 3% and #within.ire.at(2) within
  15%. That takes three corrections to the printed text, and four conventions that we
  inferred from the published numbers; two further corrections move no cell. Heston's coupled sum is
  not reproduced, though we have a lead. Where the levels decay slowly, a case that the paper leaves
  open, we find that stratifying does not close the gap to the biased method. In a section of our
  own, Sobol points and better schemes make our library #times("cir") and #times("heston") times as
  efficient on the two nonlinear models as the best of the paper's estimators, measured here. That is at
  $10^6$ steps with the pilot charged, with 95% intervals, and still with no bias.
])

= The method

The quantity wanted is $E Y$, where $Y$ can only be approximated: here, a payoff of the solution of
a stochastic differential equation (SDE). The approximation $Y_ell$ takes $2^ell$ time steps. Let
$Delta_ell$ be a draw of $Y_ell - Y_(ell-1)$ with both on the same Brownian path, and $Delta_0 = Y_0$.
The means of the $Delta_ell$ add up to $E Y$, and their variances shrink quickly, so deep levels
need few draws. Multilevel Monte Carlo (MLMC) [2] averages a fixed number at each level up to some
last one, and is biased by the levels that it leaves out. Our level $ell$ is the paper's $i - 1$, and
statements carry the paper's numbers.

Theorem 7 lets the number of draws $N_ell$ be random, and divides by its mean:
$ Z = sum_(ell=0)^oo 1 / (E N_ell) sum_(j=1)^(N_ell) Delta_ell^((j)). $ <estimator>
If every $E N_ell$ is positive, and the series below converges, $Z$ is unbiased although each run
stops at a finite depth. Its variance is
$ "var" Z = sum_(ell, k) ("cov"(Delta_ell, Delta_k) E min(N_ell, N_k)
  + E Delta_ell E Delta_k "cov"(N_ell, N_k)) / (E N_ell E N_k). $ <variance>
The first part is what MLMC pays too. The second is the price of random counts.

The counts come from $n$ random levels with probabilities $p_ell$. In the *single-term* estimator a
level $R$ gives one draw of $Delta_R$. In the *sum* estimators it gives a draw of each of
$Delta_0, dots, Delta_R$, either independent or *coupled* on one path. With independent (iid)
levels these are the estimators of Rhee and Glynn [3], and the price stays a fixed share of the
variance. The paper's idea is to spread the levels evenly, by *stratified*, *residual* or
*systematic* sampling. Each $N_ell$ is then close to its mean. For the first two, Theorem 19 proves
that the price vanishes as $n$ grows, so that the estimator matches an idealised MLMC, which rounds
the mean counts down.

Methods are compared by inverse relative efficiency (IRE): the mean cost of a run times its mean
squared error. Lower is better. Cost is counted in time steps, so it does not depend on the machine.

= Protocol

*Models.* There are four, with the paper's parameters: calls on geometric Brownian motion (gBM), on
the Cox–Ingersoll–Ross process (CIR) and on Heston's model, and the mean of a gBM with drift $t^2$,
whose coarse levels are badly biased. Heston uses antithetic truncated Milstein [4], and the others
Milstein. We compute the exact values (@references) from the Black–Scholes formula, the noncentral
$chi^2$ law, a Fourier integral, and $exp(1 slash 3)$.

#figure(tables.references, caption: [The values to be estimated.]) <references>

*Tuning.* A pilot measures the mean and variance of each level, and a second one their covariances
along one path, on a mesh of $2^13$ steps (@levels). The leading probabilities are set to the
optimum of the paper's Section 6, and the rest fall by $2^(-1.5)$ a level, for ever. The sums'
probabilities may not rise with the level, so their optimum is an isotonic regression. We run the coupled
sum in two ways (@inferred). One keeps every level, and has no other tuning. For the other, a
dynamic programme first chooses which levels to skip; Heston's antithetic differences do not telescope
along a path, so there we try every subsequence.

#figure(
  picture("own", "levels.pdf", width: 92%), placement: auto,
  caption: [The pilots' level statistics, and the distributions tuned to them (#own-scale).],
) <levels>

*Runs.* A cell is a model, an estimator, a count scheme and one of $n = 10^3, dots, 10^6$. Results
at the #scale have #agreement.cells cells, and #runs runs of each at the largest $n$. They were
charged #number(record.steps_charged, digits: 2) time steps, and took
#number(record.cpu_hours, digits: 2) processor hours. No level is capped: the deepest drawn was
#agreement.deepest_level. The seed is fixed in the configuration, and no parameter is fitted to a
published number.

One thing differs from the paper. Within a run, the cells of one model and one $n$ read prefixes of
the same draws. Each cell keeps its exact law and is charged its own cost, and different runs are
independent. The work falls several times over. In return the cells' errors are correlated: a lucky
run is lucky for many of them.

*Prediction.* We also evaluate @variance and the expected cost at each finite $n$, from the pilots'
moments alone. This shares no draw with the runs, and is far less noisy than they are.

*Uncertainty.* With variance rate 2 and a tail exponent of 1.5, both the cost of a run and its
squared error have infinite variance. A measured IRE is usually a little low and now and then far
too high, and the usual error bar does not know it. Our intervals give the common runs a normal
error from the sample, and add a Poisson number of jumps for each rare level, with the size and
kurtosis that the pilot found. They are approximate.

= Results

@ire shows every cell, and @comparison those at the largest $n$ beside the paper's Table 1.

#figure(
  picture("main", "ire.pdf"), placement: auto,
  caption: [IRE against $n$ (#scale), after the paper's Figure 1. The published coupled sum is set
    beside our all-levels variant; see @inferred. Each panel has its own vertical axis.],
) <ire>

#figure(
  tables.comparison, placement: auto,
  caption: [IRE at $n = #number(found.table.first().n)$: published, predicted by @variance, and
    measured over #runs runs (#scale). Bold measurements are more than 3% from the published value.
    The limit is Theorem 19's.],
) <comparison>

*The estimators are unbiased.* The means of the #agreement.unbiased_cells unbiased cells are all
within #fixed(calc.ceil(10 * agreement.largest_z) / 10, 1) standard errors of the exact values.
The same test finds the bias of MLMC: #agreement.visibly_biased of its #agreement.mlmc_cells cells
are more than five standard errors away.

*The theory describes the runs.* Testing each measured IRE against its prediction,
#agreement.below_5_percent of #agreement.cells cells have a #box[$p$-value] below 0.05, and the least
is #number(agreement.least_p_value, digits: 1). Chance would give #fixed(0.05 * agreement.cells, 0) on
average, but the test is approximate, and cells that share draws stray together.
#if scale != own-scale [
  At the #own-scale, which has its own random streams, the count is
  #found.own_agreement.below_5_percent of #found.own_agreement.cells.
]

*Most of the table is reproduced.* The prediction is within 3% of #within.predicted.at(0) of the
#found.published_cells published cells, and within 12% of #within.predicted.at(1). The measurement
is within 3% of #within.ire.at(0), and within 15% of #within.ire.at(2). @misses-section goes through
the rest.
#if scale != own-scale and found.own_agreement.published > 0 [
  The #own-scale makes too few runs to resolve 3%. It has #found.own_agreement.within_3_percent cells that
  close, and #found.own_agreement.within_error that agree with the published value, given the sampling error
  of both. The #scale's far narrower intervals hold #agreement.within_error.
]

*The conclusions hold.* As $n$ grows, the stratified schemes approach MLMC and the iid scheme stays
where it is. The gain is small when the level means are small against their spread, as in the three
options. On the modified gBM, stratifying divides the IRE by #saving("single") for the single term
and by #saving("independent-sum") for the independent sum. Residual counts do worse there than
stratified ones. Coupling pays on CIR and Heston, whose first levels are poor.

= Misprints

Notebook 10 shows what each of these would do if taken as printed. The experiment needs three
corrections.

+ *Heston's starting variance* is given as $V_0 = 0$. The price that the paper quotes belongs to
  $V_0 = 0.04$; with zero it would be #fixed(found.heston_as_printed, 10).
+ *Definition 15 (ii)* sums the fixed residual counts $n_k$ over $k <= i$. A draw at level $k$ serves
  the levels up to $k$, so the sum must run over $k >= i$. As printed, the estimator is biased.
+ *The geometric tail* of the paper's Section 8 has the exponent $i - m$, and so does not add up to its stated
  mass. It should be $i - m - 1$.

#let off(model) = {
  let value = found.references.at(model)
  number(calc.abs(float(value.published) - value.computed), digits: 1)
}
Two more move no published cell. The reference values of CIR and of the modified gBM came from
simulation, and are off by #off("cir") and #off("modified-gbm").

= Conventions that we inferred <inferred>

The text leaves four things open. The paper links to the author's code, but we did not have it, so
each choice below is inferred from the published numbers and may not be what was done. Since we
chose among readings by their fit, agreement with the table is weaker evidence than agreement with
the theory. The choices are few and discrete, though, and one set serves all the models.
@conventions gives the limiting IRE under the alternatives to each.

#figure(
  tables.conventions,
  caption: [Limiting IRE, changing one thing a row (#own-scale). The single term's is the least
    over all distributions, and the coupled sum is tuned as in the experiment. "Start" is the first
    misprint. A blank is a model that the change does not touch. The modified gBM is still above its limit at $n = 10^6$; @comparison has its prediction there.],
) <conventions>

+ *Cost is the steps of every path simulated:* the fine path, the coarse one, and Heston's
  antithetic path. Charging the fine path alone would give #number(convention("the fine path only").cir)
  on CIR, where #number(found.conventions.first().cir) is published.
+ *A path that needs the root of a negative number pays nothing,* as when a NaN passes through a
  maximum. Such paths die out as the mesh is refined, so the limit is right, but they make the
  coarse levels noisy. The usual $sqrt(max(v, 0))$ would give Heston
  #number(convention("√max(v, 0)").heston), against a published #number(found.conventions.first().heston).
+ *The schemes are explicit.* An implicit drift for the variance, which also keeps it positive, would give CIR
  #number(convention("implicit variance").cir), and the modified gBM takes $t$ at the left end of each
  step. We also step Heston's price and not its logarithm, but the numbers say little on that: the
  logarithm changes the limit by only #gap(convention("log price").heston, convention("all as adopted").heston).
+ *The coupled sum simulates every level.* Section 6 of the paper skips levels and simulates each
  path once; that is our "coupled sum". Its Algorithm 1 skips none and simulates both paths of every
  difference; that is our "coupled, all levels". No subsequence is chosen for it: the isotonic
  regression makes neighbouring levels share a probability where theirs would rise, and the dynamic
  programme serves only the reading that skips. The published numbers fit all levels, although the paper
  says that it used the programme. @conventions undoes the two
  differences one at a time. On CIR the limits of the two readings are
  #number(cell("cir", "coupled-sum", "iid").limit) and
  #number(cell("cir", "coupled-sum-all-levels", "iid").limit), so the method that the paper
  describes is better than its table shows.

= The cells that are not reproduced <misses-section>

#figure(
  tables.misses, placement: auto,
  caption: [Every measurement more than 3% from the published value (#scale), with the gaps of the
    measurement and of the prediction. The causes are assigned by the rules in @misses-section.],
) <misses>

@misses lists the #found.misses.len() cells. A published value is a measurement too, with the same
heavy tails as ours, and with a tuning that is not reported. We give each cell the first of these
causes that fits.

*Sampling error.* The published value lies in the central 95% of what a measurement of our predicted
IRE would give, going by the interval at the largest $n$ at which we made the most runs. We call the
error ours (#count(caused("our sampling error"), "cell")) if the prediction is within 3% of the published value, so that it
is our measurement that strays, and otherwise theirs (#caused("their sampling error")). With random counts
that range is wide: one deep draw is enough to raise a cell, and the want of one lowers it. MLMC has no
random depth, so its range is narrow.

*Tuning* (#caused("tuning")). The modified gBM has large level means, so the second part of
@variance matters. That part depends on the fractional parts of $n p_ell$, which the slightest
change of tuning redraws. Its moments are known in closed form, so we perturbed each tuned
probability by #percent(found.jitter) and evaluated the IRE exactly. "If retuned" is the central 95%
of the results. A cell has this cause if that range, widened by sampling error, holds the published
value.

*Unexplained* (#caused("unexplained")). For Heston's coupled sum the paper has about
#number(cell("heston", "coupled-sum-all-levels", "stratified").published, digits: 2). The reading
that fits the other three models has the limit
#number(cell("heston", "coupled-sum-all-levels", "iid").limit, digits: 2), and the coupled sum that skips levels has
#number(cell("heston", "coupled-sum", "iid").limit, digits: 2). The published value lies between
them, and no reading that also fits the other cells gives it; but see @lead-section. Any other cell
with this mark is one of the modified gBM's sums. Their prediction rests on moments that we can check
in closed form, so we suspect a tuning further from ours than the perturbation allows.
#for row in found.misses.filter(row => (
  (row.model, row.scheme, row.cause) == ("modified-gbm", "mlmc", "unexplained")
)) [
  That includes an MLMC cell, which deep draws cannot explain. It is predicted at
  #gap(row.predicted, row.published) and measured at #gap(row.ire, row.published), and its 95% interval is
  only #fixed(100 * (row.ire_high / row.ire - 1), 1)% to either side.
]

#let deep = found.misses.filter(row => (
  row.scheme != "mlmc" and row.deepest_level == agreement.deepest_level and row.ire > 1.05 * row.predicted
))
#for row in deep [
  Causes can add up. The #lower(estimators.at(row.estimator)) with #lower(schemes.at(row.scheme))
  counts (#models.at(row.model)) is predicted at #gap(row.predicted, row.published) and measured at
  #gap(row.ire, row.published). One of its runs reached level #row.deepest_level, the deepest of the
  whole experiment. Such a run stays in, since leaving it out would bias the estimate.
]

== A lead on Heston's coupled sum <lead-section>

#let lead = found.lead
#let as-adopted(row) = cell(row.model, "coupled-sum-all-levels", row.scheme)
#let fits(row, value) = calc.abs(value / row.published - 1) <= 0.03
#let furthest(model) = {
  let gaps = lead.filter(row => row.model == model).map(row => calc.abs(row.predicted / row.published - 1))
  fixed(calc.ceil(1000 * calc.max(..gaps)) / 10, 1) + "%"
}
#let by-rule = lead.filter(row => fits(row, row.predicted)).len()
#let by-ours = lead.filter(row => fits(row, as-adopted(row).predicted)).len()
#let inside(row, value) = row.ire_low <= value and value <= row.ire_high

One rule does fit the published coupled sums of all four models. Every level is simulated, as before, but
three things change. Level $ell$ is tuned as if it cost $2^ell$, the cost of $Y_ell$ alone. It is charged
$1.5 dot 2^ell$, so that Heston's antithetic path is not counted. And a negative variance has the root
$sqrt(max(v, 0))$. @lead has all #lead.len() cells. The prediction is then within #furthest("heston") of
Heston's five and within #furthest("cir") of CIR's. It is within 3% of #by-rule cells, where the adopted
reading has #by-ours#if found.published_cells > 0 [, which would bring the whole table from
#within.predicted.at(0) to #(within.predicted.at(0) + by-rule - by-ours) of #found.published_cells].
#let eased = lead.filter(row => (
  row.model != "heston" and fits(row, row.predicted)
    and found.misses.contains(as-adopted(row)) and as-adopted(row).cause == "unexplained"
))
#if eased.len() > 0 [
  It also fits #eased.len() of the other unexplained cells, at
  #eased.map(row => gap(row.predicted, row.published)).join[ and ].
]

We also simulated the rule, with #number(lead.first().replications, digits: 1) runs of each cell at
$n = #number(lead.first().n)$. The 95% interval holds the prediction for that $n$ in
#lead.filter(row => inside(row, row.predicted_at_n)).len() of the #lead.len() cells, and the published value in
#lead.filter(row => inside(row, row.published)).len(), of which
#lead.filter(row => row.model == "heston" and inside(row, row.published)).len() are Heston's.

#figure(
  tables.lead, placement: auto,
  caption: [The coupled sum on all levels: the published IRE, the gap to it of @variance as adopted and under
    the rule, and a simulation of the rule with its 95% interval (#own-scale).],
) <lead>

This is a lead, and not a reproduction. It was found after the fact, among some 75 variants tried outside
the workflow, and Heston's five cells are nearly one number, so it could fit by chance. It also needs the
author's coupled sum to differ from his other estimators in all three ways: each change to the charge or the
root breaks Heston's single term (@conventions). Only the author's code could settle it. We keep the adopted
reading, and count the five cells as not reproduced.

#include "slow.typ"

= Beyond the paper: our own experiment

_Nothing in this section is a result of the paper,_ which names quasi-Monte Carlo only as a direction
for later work. The mean of @estimator needs each draw to have the right law, and does not need the
draws to be independent. Each point of a scrambled Sobol sequence is uniform, so a level can take
the first $N_ell$ points of one, whatever $N_ell$ turns out to be. As in multilevel quasi-Monte Carlo
[5], a Brownian bridge puts the large scales of the path on the leading coordinates. Finer scales
are pseudo-random, so no level is out of reach. A pilot measures each level's variance as a function
of $N$, and the counts are the powers of two that minimise the IRE. One more draw goes to the
geometric tail, and removes the bias.

The leading coordinates are first turned towards the directions in which the payoff varies most,
which the pilot also finds. The cells at both ends of the first coordinate are made narrow, with
weights to match, because an unbounded payoff would leave most of its error there.

Two other things change. CIR and Heston's variance are stepped by Ninomiya and Victoir's splitting
[6] with an antithetic path, which stays positive, and Heston's call is Black and Scholes's formula
given that variance. The two linear models take Itô's series for a step to second order, which for
them is nearly exact, so their gains say more of the scheme than of the estimator. And the first level may be finer than one step.

#let sobol = step("cir", "sobol")
#figure(
  tables.gains,
  caption: [Measured IRE as each change is added, at about $10^6$ steps (#own-scale). A value is the mean
    of #sobol.replications estimates over #sobol.tunings tunings, or of
    #step("cir", "estimate").replications calls of `estimate`, and ± is its standard error. Gains have 95%
    intervals. The baseline is our lowest cell of @comparison (#scale).],
) <gains>

#figure(
  picture("own", "beyond.pdf"), placement: auto,
  caption: [Error against cost, in our own experiment (#own-scale). A point is the root mean square over
    all its tunings, and a bar runs from the best tuning to the worst. The bars include the noise of
    each tuning's few runs, as those of the paper's single term show.],
) <beyond>

#let divides(before, after) = {
  let ratios = ("cir", "heston").map(model => step(model, before).ire / step(model, after).ire)
  ratios.map(rough).join[ and ]
}
@gains separates the three. On CIR and Heston, the scheme divides the IRE by #divides("paper", "scheme"),
a free first level by #divides("scheme", "first-level"), and Sobol points by
#divides("first-level", "sobol"). As in the paper, these figures charge nothing for tuning, which is that
for a run of $10^10$ steps, and one estimate comes with no error bar. The last rows are what a user gets
from the library for the same budget, after paying for a pilot and splitting the work into enough
randomisations for an interval. The gains are over the best of the paper's estimators as we measure them,
which include the coupled sum that skips levels. So no gain rests on a cell that we do not reproduce. The
intervals take the errors to be normal, and rare deep draws make them somewhat too narrow.

#let change(model, from, to) = {
  let (a, b) = (from, to).map(budget => step(model, "sobol", budget: budget))
  let error = calc.norm(a.ire_error / a.ire, b.ire_error / b.ire)
  (name: models.at(model), factor: a.ire / b.ire, clear: calc.ln(a.ire / b.ire) > 2 * error)
}
#let trend(from, to) = {
  let changes = models.keys().map(model => change(model, from, to))
  let named(clear) = changes.filter(each => each.clear == clear).map(each => (
    [#rough(each.factor) on #each.name.replace("Modified", "the modified")]
  )).join(", ", last: " and ")
  [From $10^#magnitude(from)$ to $10^#magnitude(to)$ steps it is divided by ]
  if named(true) != none [#named(true)#if named(false) == none [.] else [, and by ]]
  if named(false) != none [#named(false), where the data show no fall.]
}
If an error falls like the root of the cost, its IRE is constant. So a falling IRE shows where Sobol points
do better than that (@beyond), and we count a fall only if it exceeds two standard errors.
#trend(10000, 1000000) #trend(1000000, 10000000) The gain therefore depends on the budget, and we claim no
rate for it. It depends on the tuning too: at $10^7$ steps, the worst of
#step("cir", "sobol", budget: 10000000).tunings had
#span(models.keys().map(model => {
  let row = step(model, "sobol", budget: 10000000)
  row.rmse_most / row.rmse_median
})) times the error of the median one.

= Code availability

The umlmc repository holds the library, the workflow and this report, under the MIT licence.
Its functions `tune`, `predict` and `replicate` run these estimators on any problem.
`./run snakemake --cores all` builds a pinned environment and remakes the default scale, the
notebooks and this PDF, in which every result is read from the workflow's outputs. Adding
`--config scale=full` runs the paper's $10^5$ replications of every cell. Results at the #scale come
from commit #raw(str((record.commit,).flatten().join(", "))), with Python #(record.python,).flatten().join(", "), NumPy
#(record.numpy,).flatten().join(", ") and Numba #(record.numba,).flatten().join(", "). An executed notebook checks each theorem against simulation,
and shows that the same check rejects a wrong formula.

#heading(numbering: none)[References]

#set text(size: 9pt)
#set enum(numbering: "[1]")
+ M. Vihola. Unbiased estimators and multilevel Monte Carlo. _Operations Research_ 66(2), 2018.
+ M. B. Giles. Multilevel Monte Carlo path simulation. _Operations Research_ 56(3), 2008.
+ C.-H. Rhee and P. W. Glynn. Unbiased estimation with square root convergence for SDE models.
  _Operations Research_ 63(5), 2015.
+ M. B. Giles and L. Szpruch. Antithetic multilevel Monte Carlo estimation for multi-dimensional
  SDEs without Lévy area simulation. _Annals of Applied Probability_ 24(4), 2014.
+ M. B. Giles and B. J. Waterhouse. Multilevel quasi-Monte Carlo path simulation. In _Advanced
  Financial Modelling_, de Gruyter, 2009.
+ S. Ninomiya and N. Victoir. Weak approximation of stochastic differential equations and
  application to derivative pricing. _Applied Mathematical Finance_ 15(2), 2008.
