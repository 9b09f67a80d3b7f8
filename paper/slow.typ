#import "findings.typ": *
#import "tables.typ"

#let own-scale = [#found.own_record.scale scale]
#let shown(problem, method) = slow.at(problem).shown.at(method)
#let over-mlmc(problem, column) = rough(
  shown(problem, "stratified").at(column) / shown(problem, "mlmc").cost_50,
)
#let order(problem, scheme) = fixed(slow.at(problem).orders.at(scheme), 1)
#let iid-ratios(percent) = span(slow.values().map(each => each.iid_over_stratified.at(percent)))
#let example = shown("square", "stratified")

= The open question: slow decay

Let the bias of $Y_ell$ fall like $2^(-alpha ell)$ and the variance $V_ell$ of $Delta_ell$ like
$2^(-beta ell)$, while its cost grows like $2^(gamma ell)$. All the above has $beta > gamma$. Section 6
of the paper leaves the case $beta <= gamma$ for future work. There Rhee and Glynn [3] keep the
variance finite, with a tail exponent below $beta$, and accept an infinite mean cost. The IRE is then
infinite too, so we compare quantiles. We study the single-term estimator only.

*What is proved.* The estimators are still unbiased, and stratifying still cannot raise the variance
(Proposition 16, which asks nothing of the cost). MLMC reaches a root-mean-square error $epsilon$ at a
cost of order $epsilon^(-2) log^2 epsilon$ if $beta = gamma$, and $epsilon^(-2 - (gamma - beta) slash alpha)$
if $beta < gamma$ (Theorem 1). We add one remark. With independent levels, @variance is at least
$V_ell slash E N_ell$ for every $ell$, so an unbiased estimator needs
$E N_ell >= V_ell slash epsilon^2$. A stratified count is less than 2 from its mean, so _every_ run draws
the last level with $V_ell >= 2 epsilon^2$, and costs at least of order
$epsilon^(-2 gamma slash beta)$. It must go on until the deviation is below $epsilon$, where MLMC stops
once the bias is. If $beta < gamma$ and $alpha > beta slash 2$, that is a worse order than MLMC's,
whatever the tuning. The rest of this section is only measured.

*Problems.* We use three with $gamma = 1$ in which the sum of any number of differences has a known law.
A level is then drawn in constant time, and charged in full. None is capped: the deepest drawn was
#found.slow.deepest_level. Two are nested simulations, of $E X^2$ ("square") and of $P(X > 1)$
("probability"), for a normal $X$ that is seen through the mean of $2^ell$ noisy looks. They have the
rates of Euler's scheme on a call and on a digital. Notebook 14 checks their laws against brute force.
The third ("slow bias") has normal differences with $alpha = beta slash 2$, which favours the unbiased
estimators.

*Tuning.* Every method knows the exact moments, and is sized by @variance to the same $epsilon$, from
#number(found.slow.tolerances.last(), digits: 1) to #number(found.slow.tolerances.first(), digits: 1).
MLMC takes its best last level. The others take its allocation on a head of levels and then a
geometric tail, with the length of head and the mass of tail that gave the least median cost in
separate runs. Equal quantiles of the error would be too weak a target: MLMC with a tail that is almost
never drawn is unbiased, and has MLMC's quantiles at a vast variance. The means of all
#found.slow.unbiased_cells unbiased designs are within
#fixed(calc.ceil(10 * found.slow.largest_z) / 10, 1) standard errors of the exact values.

#figure(
  picture("own", "slow.pdf"), placement: auto,
  caption: [Cost under slow decay, over #example.runs runs a point (#own-scale). Above, against the
    error, with a tail exponent of $#example.share beta$. Below, against the tail exponent.],
) <slow-costs>

#figure(
  tables.quantiles, placement: auto,
  caption: [Percentiles at $epsilon = #example.tol$, with a tail exponent of $#example.share beta$
    (#own-scale). "No head" is a purely geometric law, with the best of the exponents in
    @slow-costs, which its row names. The last column is the median cost over that of MLMC with its tolerance scaled to
    give the same 90% error. A level doubles the cost, so the upper percentiles of cost are good to a
    factor of about two.],
) <slow-quantiles>

*At $beta = gamma$ the price is a modest factor* (@slow-costs, @slow-quantiles). Over these tolerances
the median stratified run costs #span(slow.square.over_mlmc) times what MLMC does. At
$epsilon = #example.tol$, one run in a hundred costs #over-mlmc("square", "cost_99") times or more.

*At $beta < gamma$ it depends on $alpha$.* On the probability, the median cost grows like
$epsilon^(-#order("probability", "stratified"))$, the order of our lower bound, and MLMC's like
$epsilon^(-#order("probability", "mlmc"))$. Their ratio runs from #span(slow.probability.over_mlmc).
Rare draws hold most of the variance there, so the usual error is far below $epsilon$; but at an equal
90% error the ratio in @slow-quantiles is still
#rough(shown("probability", "stratified").cost_50 / shown("probability", "stratified").matched_mlmc_cost).
With the slow bias the orders agree (#order("slow-bias", "stratified") and
#order("slow-bias", "mlmc")), and the ratio is #span(slow.slow-bias.over_mlmc).

*Stratifying does not close the gap.* It removes the noise of the head's counts, but the cost is now in
the few deepest draws, which stay random. Averaged over each problem's tuned designs, iid counts cost
#iid-ratios("50") times what stratified ones do at the median, and #iid-ratios("99") times at the
99th percentile. At the median, tuning the head matters more. The tail exponent moves the median little, but a small
one makes the rare runs far dearer.

#let median(option, function) = {
  let row = library(option, function)
  if row.cost_50 == none [above the limit] else { rough(row.cost_50) }
}
#let (call, digital) = (library("call", "estimate"), library("digital", "estimate"))
*With every step simulated.* We also ran the library's two functions #call.runs times each on gBM by
Euler's scheme, pilots included. That needs a limit on the cost, which was #rough(call.max_cost) steps.
For a call, to #number(call.tol, digits: 1), the median cost was #median("call", "biased_mlmc") with
`biased_mlmc` and #median("call", "estimate") with `estimate`, which the limit stopped in
#call.stopped of its runs. For a digital, to #number(digital.tol, digits: 1), the medians were
#median("digital", "biased_mlmc") and #median("digital", "estimate"), with #digital.stopped runs of
`estimate` stopped. So the library refuses such problems by default and advises MLMC. To those who can
accept no bias, it offers a tail exponent of $#example.share beta$ and says what that costs.
