#import "findings.typ": *

#let references = ruled(
  3, (left, left, left), ([Model], [Computed], [In the paper]),
  found.references.pairs().map(((name, value)) => (
    models.at(name), fixed(value.computed, 10), value.published,
  )),
)

#let comparison = ruled(
  13, (left,) + (right,) * 12, size: 7.8pt, pad: 2.3pt,
  (
    [],
    ..estimators.values().map(name => table.cell(colspan: 3, align: center, name)),
    [],
    ..([Pub.], [Pred.], [Meas.]) * 3, [], [Pred.], [Meas.],
  ),
  models.pairs().map(((model, title)) => (
    table.cell(colspan: 13, inset: (top: 5pt), emph(title)),
    schemes.pairs().map(((scheme, name)) => (
      name,
      estimators.keys().map(estimator => {
        let row = cell(model, estimator, scheme)
        let missed = found.misses.contains(row)
        let shown(x) = fixed(x, if x < 10 { 4 } else { 3 })
        (
          if row.published == none [] else { shown(row.published) },
          shown(row.predicted),
          if missed { strong(shown(row.ire)) } else { shown(row.ire) },
        )
      }),
    )),
    "Limit",
    estimators.keys().map(estimator => ([], fixed(cell(model, estimator, "iid").limit, 4), [])),
  )),
)

#let misses = ruled(
  8, (left, left, left, right, right, right, center, left), size: 8pt,
  ([Model], [Estimator], [Counts], [Pub.], [Meas.], [Pred.], [If retuned], [Cause]),
  found.misses.map(row => (
    models.at(row.model), estimators.at(row.estimator), schemes.at(row.scheme),
    number(row.published, digits: 4), gap(row.ire, row.published), gap(row.predicted, row.published),
    if row.retuned != none { row.retuned.map(number).join("–") } else [],
    row.cause,
  )),
)

#let conventions = ruled(
  6, (left, left) + (right,) * 4, ([Convention], [Reading], ..models.values()),
  (single: "Single term", coupled-sum-all-levels: "Coupled sum").pairs().map(((key, title)) => (
    table.cell(colspan: 6, inset: (top: 5pt), emph(title)),
    found.conventions.filter(row => row.estimator == key).map(row => (
      row.convention, row.alternative, models.keys().map(model => number(row.at(model))),
    )),
  )),
)

#let lead = ruled(
  7, (left, left) + (right,) * 4 + (center,), size: 8pt, pad: 2.2pt,
  ([Model], [Counts], [Published], [As adopted], [By the rule], [Simulated], [Interval]),
  found.lead.map(row => (
    if row.scheme == "mlmc" { models.at(row.model) } else [],
    schemes.at(row.scheme),
    fixed(row.published, if row.published < 10 { 4 } else { 3 }),
    gap(cell(row.model, "coupled-sum-all-levels", row.scheme).predicted, row.published),
    gap(row.predicted, row.published),
    number(row.ire),
    [#number(row.ire_low)–#number(row.ire_high)],
  )),
)

#let quantiles = ruled(
  8, (left,) + (right,) * 7,
  (
    [], table.cell(colspan: 3, align: center)[Error / $epsilon$],
    table.cell(colspan: 3, align: center)[Cost / MLMC's], [At equal],
    [], ..([50%], [90%], [99%]) * 2, [90% error],
  ),
  slow-problems.pairs().map(((problem, title)) => {
    let shown = slow.at(problem).shown
    let headless = [Stratified, no head, $#shown.geometric.share beta$]
    let names = (mlmc: [MLMC], iid: [iid], stratified: [Stratified], geometric: headless)
    (
      table.cell(colspan: 8, inset: (top: 5pt))[
        _#title:_ $alpha = #shown.mlmc.alpha$, $beta = #shown.mlmc.beta$. MLMC costs #rough(shown.mlmc.cost_50).
      ],
      names.pairs().map(((key, name)) => {
        let (row, percents) = (shown.at(key), ("50", "90", "99"))
        (
          name,
          percents.map(q => fixed(row.at("error_" + q) / row.tol, 2)),
          percents.map(q => rough(row.at("cost_" + q) / shown.mlmc.cost_50)),
          rough(row.cost_50 / row.matched_mlmc_cost),
        )
      }),
    )
  }),
)

#let gains = {
  let measured(title, name) = (title, models.keys().map(model => {
    let row = step(model, name)
    [#number(row.ire, digits: 2) ± #percent(row.ire_error / row.ire)]
  }))
  let gained(name) = (
    [*Gain over the baseline*],
    models.keys().map(model => strong(rough(gain(model, name).gain))),
    [],
    models.keys().map(model => text(size: 7.5pt)[
      #rough(gain(model, name).gain_low)–#rough(gain(model, name).gain_high)
    ]),
  )
  ruled(
    5, (left,) + (right,) * 4, ([], ..models.values()),
    (
      ([Baseline], models.keys().map(model => number(gain(model, "sobol").best_ire))),
      measured([Single term, the paper's scheme], "paper"),
      measured([with a better scheme], "scheme"),
      measured([and a free first level], "first-level"),
      measured([and Sobol points], "sobol"),
      gained("sobol"),
      table.hline(stroke: 0.4pt),
      measured([`estimate`, pilot included], "estimate"),
      gained("estimate"),
    ),
  )
}
