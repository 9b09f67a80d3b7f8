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
  found.conventions.map(row => (
    row.convention, row.alternative, models.keys().map(model => number(row.at(model))),
  )),
)

#let gains = ruled(
  5, (left,) + (right,) * 4, ([], ..models.values()),
  (
    ([The paper's best cell], found.gains.map(row => number(row.published_best))),
    (
      paper: [Single term, the paper's scheme],
      scheme: [with a better scheme],
      first-level: [and a free first level],
      sobol: [and Sobol points],
    ).pairs().map(((name, title)) => (
      title,
      models.keys().map(model => number(step(model, name).ire, digits: 2)),
    )),
    ([*Gain over the best cell*], found.gains.map(row => strong(number(row.gain, digits: 2)))),
    table.hline(stroke: 0.4pt),
    ([`estimate`, pilot included], models.keys().map(m => number(step(m, "estimate").ire, digits: 2))),
    (
      [*Its gain over the best cell*],
      found.gains.map(row => strong(number(row.published_best / step(row.model, "estimate").ire, digits: 2))),
    ),
  ),
)
