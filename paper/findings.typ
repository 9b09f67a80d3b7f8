// The workflow's results (src/umlmc/study/analysis/findings.py), and how the report prints them.
#let found = json(bytes(sys.inputs.findings))

#let models = (gbm: "gBM", cir: "CIR", heston: "Heston", modified-gbm: "Modified gBM")
#let estimators = (
  single: "Single term",
  independent-sum: "Independent sum",
  coupled-sum-all-levels: "Coupled, all levels",
  coupled-sum: "Coupled sum",
)
#let schemes = (
  mlmc: "MLMC", iid: "iid", stratified: "Stratified", residual: "Residual", systematic: "Systematic",
)

#let fixed(x, places) = {
  let (whole, ..rest) = str(calc.round(float(x), digits: places)).split(".")
  let fraction = rest.at(0, default: "")
  if places > 0 { whole + "." + fraction + "0" * (places - fraction.len()) } else { whole }
}
#let magnitude(x) = calc.floor(calc.log(calc.abs(x)) + 1e-9)
#let number(x, digits: 3) = if x == none [] else if x == 0 [0] else {
  let power = magnitude(x)
  if power < -3 or power > 4 {
    let leading = fixed(x / calc.pow(10.0, power), digits - 1)
    box(if float(leading) == 1 [10#super(typographic: false)[#power]] else [#leading × 10#super(typographic: false)[#power]])
  } else { fixed(x, calc.max(digits - 1 - power, 0)) }
}
// Two digits, where `number` would print every whole one.
#let rough(x) = {
  let unit = calc.pow(10.0, magnitude(x) - 1)
  number(calc.round(x / unit) * unit, digits: 2)
}
#let span(values) = [#rough(calc.min(..values)) to #rough(calc.max(..values))]
#let count(n, noun) = [#n #noun#if n != 1 [s]]
#let percent(x) = fixed(100 * x, 0) + "%"
#let gap(x, base) = (if x >= base { "+" } else { "" }) + fixed(100 * (x / base - 1), 1) + "%"

#let cell(model, estimator, scheme) = found.table.find(row => (
  (row.model, row.estimator, row.scheme) == (model, estimator, scheme)
))
#let step(model, name, budget: 1000000) = found.steps.find(row => (
  (row.model, row.step, row.budget) == (model, name, budget)
))
#let gain(model, name) = found.gains.find(row => (row.model, row.step) == (model, name))
#let convention(name) = found.conventions.find(row => row.alternative == name)
#let slow = found.slow.problems
#let slow-problems = (square: "Square", probability: "Probability", slow-bias: "Slow bias")
#let library(option, function) = found.slow_library.find(row => (
  (row.option, row.function) == (option, function)
))
#let picture(folder, name, ..options) = image("/" + found.folders.at(folder) + "/" + name, ..options)

#let ruled(columns, align, heading, body, size: 8.5pt, pad: 2.6pt) = {
  set text(size: size)
  set par(justify: false)
  table(
    columns: columns, align: align, stroke: none, inset: (x: 4.5pt, y: pad),
    table.hline(stroke: 0.7pt), table.header(..heading), table.hline(stroke: 0.4pt),
    ..body.flatten(), table.hline(stroke: 0.7pt),
  )
}
