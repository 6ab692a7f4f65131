// The parts of the page that follow the reader's choices. pagedata.go describes the data.

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent), {ages, times, measures, places, sexes} = data;
const whole = sexes.indexOf(data.whole), FITTED = 1;
const mid = ([lower, upper]) => (lower + upper) / 2;
const nearest = (grid, x) => grid.reduce((best, at, i) => Math.abs(at - x) < Math.abs(grid[best] - x) ? i : best, 0);

function unpack(base64) {
  const letters = atob(base64), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}
const numbers = (owner, field) => typeof owner[field] === "string" ? owner[field] = unpack(owner[field]) : owner[field];

// Places come depth first, so those below a place are the ones from its index up to its end.
places.forEach((place, index) => {
  const parent = places[place.parent];
  Object.assign(place, {index, end: index + 1, children: [], depth: parent ? parent.depth + 1 : 0});
  parent?.children.push(place);
  for (let above = parent; above; above = places[above.parent]) above.end = index + 1;
});

const rows = measures.map(() => []);
for (let v = unpack(data.rows), i = 0; i < v.length; i += 14) {
  const [id, place, sex, m, use, a0, a1, t0, t1, value, lower, upper, fit, residual] = v.subarray(i, i + 14), k = measures[m].scale;
  rows[m].push({id, place, sex, use, age: [a0, a1], time: [t0, t1], value: k * value, lower: k * lower, upper: k * upper, fit: k * fit, residual});
  if (use === FITTED) for (let p = places[place]; p && !p.hasData; p = places[p.parent]) p.hasData = true;
}

// The choices stand in the address, so that a link leads to one view.
const address = new URLSearchParams(location.hash.slice(1));
const choice = {place: places.find(p => p.name === address.get("place")) ?? places[0]};

function offer(id, options, fallback) {
  const select = $(id), wanted = options.findIndex(option => option.name === address.get(id));
  const at = wanted >= 0 ? wanted : Math.max(options.findIndex(option => option.value === fallback), 0);
  select.replaceChildren(...options.map(option => html("option", {value: option.name}, option.words ?? option.name)));
  select.selectedIndex = at;
  select.parentNode.hidden = options.length < 2;
  select.onchange = () => choose(id, select.value);
  return choice[id] = options[at]?.value;
}
const indexed = (values, name) => values.map((x, value) => ({name: name(x), value}));

function choose(id, value) {
  address.set(id, value);
  history.replaceState(null, "", "#" + address);
  show();
}

const outcomes = {
  done: ["✓", "fitted"], warning: ["!", "warning"], iteration_limit: ["‖", "iteration limit"], failed: ["✕", "failed"],
  blocked: ["⊘", "held up"], no_data: ["○", "no data"], prior_only: ["…", "not run"], pending: ["…", "not run"],
};

function buildTree() {
  const columns = sexes.map((_, s) => s).filter(s => places.some(p => p.sexes[s].outcome)), used = new Set();
  $("explorer").classList.toggle("single", places.length === 1);
  $("tree-head").append(...columns.map(s => html("span", {}, sexes[s])));
  for (const place of places) {
    if (!place.hasData) for (const own of place.sexes) if (own.outcome === "done") own.outcome = "no_data"; // a joint fit
    const marks = columns.map(s => {
      const {outcome = ""} = place.sexes[s], [mark, words] = outcomes[outcome] ?? ["", "no job"];
      if (mark) used.add(`${mark}\u00a0${words.replaceAll(" ", "\u00a0")}`);
      return html("span", {class: "mark " + outcome, title: `${sexes[s]}: ${words}`}, mark);
    });
    const name = html("span", {class: "name", title: place.name, style: `padding-left:${4 + 12 * Math.min(place.depth, 8)}px`}, place.name);
    place.words = fold([place.name, ...place.sexes.map(s => outcomes[s.outcome]?.[1] ?? "")].join("\n"));
    place.button = $("tree").appendChild(html("button", {}, name, marks));
    place.button.onclick = () => { choice.place = place; choose("place", place.name); };
  }
  $("search").value = address.get("search") ?? "";
  ($("search").oninput = () => {
    const wanted = fold($("search").value.trim());
    for (const place of places) place.button.hidden = true;
    for (const place of places.filter(p => p.words.includes(wanted))) {
      for (let p = place; p?.button.hidden; p = places[p.parent]) p.button.hidden = false;
    }
    $("tree-key").textContent = places[0].button.hidden ? "No place matches." : [...used].join(" · ");
  })();
}
const fold = words => words.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function cell(place, field, width, m, position, offset = 0) {
  const values = numbers(place.sexes[choice.sex], field), size = field === "totals" ? times.length : times.length * ages.length;
  const first = width * (m * size + position) + offset;
  return values && Array.from(values.subarray(first, first + Math.min(width, 3)), x => x * (offset === 3 ? 1 : measures[m].scale));
}
const estimate = (place, m, time, age) => cell(place, "curves", 3, m, time * ages.length + age);
const total = (place, m, kind) => cell(place, "totals", 9, m, choice.time, {all: 0, count: 3, standardised: 6}[kind]);
const interval = x => isFinite(x[0]) ? `${format(x[0])} (${format(x[1])} to ${format(x[2])})` : "–";
const isOfSex = row => row.sex === choice.sex || row.sex === whole || choice.sex === whole;
const isBelow = row => row.place >= choice.place.index && row.place < choice.place.end;
const year = () => plain(times[choice.time]);
const sexWords = () => sexes.length === 1 ? "" : choice.sex === whole && data.whole === "both" ? ", both sexes" : ", " + sexes[choice.sex];

// comparison returns the curves that a place's own are set against.
function comparison() {
  const {place} = choice, own = place.sexes[choice.sex], parent = places[place.parent];
  if (own.prior) return {words: `Prior, from the fit of ${own.priorFrom}`, at: (m, t, a) => cell(place, "prior", 1, m, t * ages.length + a)[0]};
  if (parent?.sexes[choice.sex].curves) return {words: `Estimate for ${parent.name}`, at: (m, t, a) => estimate(parent, m, t, a)[0]};
}

function showSource() {
  const {outcome, message, from, curves, totals} = choice.place.sexes[choice.sex], sentences = [];
  const hasData = rows.some(list => list.some(row => row.use === FITTED && isBelow(row) && isOfSex(row)));
  if (from) sentences.push(`This place has no fit of its own (${outcomes[outcome]?.[1] ?? "no job"}), so its estimates come from that of ${from}.`);
  else if (curves) sentences.push(hasData ? "The curves are from this place's own fit." : "This place has no fitted data, so its estimates rest on the other places and its covariates.");
  else sentences.push(totals ? "The sexes are fitted apart here, so there are totals but no curves." : "No fit covers this place.");
  if (message) sentences.push(`The job reported: ${message}.`);
  $("place").textContent = choice.place.name + sexWords();
  $("source").textContent = sentences.join(" ");
}

function showTotals() {
  const {place} = choice, {totals, summed, note} = place.sexes[choice.sex];
  if (!totals) return $("totals").replaceChildren();
  const line = (measure, m) => !isFinite(total(place, m, "all")[0]) ? null : html("tr", {},
    html("td", {}, measure.title, html("br"), html("span", {class: "muted"}, measure.unit)),
    ["all", "standardised"].map(kind => html("td", {class: "n"}, interval(total(place, m, kind)))),
    html("td", {class: "n"}, interval(total(place, m, "count")), html("br"), html("span", {class: "muted"}, measure.counted)));
  $("totals").replaceChildren(
    html("table", {}, html("tr", {}, html("th", {}, `In ${year()}, with 95% intervals`),
      ["All ages", "Age-standardised", "Number"].map(words => html("th", {class: "n"}, words))), measures.map(line)),
    html("p", {class: "muted"}, summed > 1 ? `Summed over the ${summed} places below. ` : "", `Standardised to ${data.standard}. `,
      note ? html("b", {}, `Note: ${note}.`) : null));
}

const span = ([lower, upper]) => lower === upper ? plain(lower) : `${plain(lower)} to ${plain(upper)}`;
const describe = row => `data_id ${row.id}: ${places[row.place].name}, ${sexes[row.sex]}, ages ${span(row.age)}, ${span(row.time)}\n` +
  `measured ${interval([row.value, row.lower, row.upper])}, fit ${format(row.fit)}, residual ${row.residual.toFixed(1)}`;
const sample = (list, size) => list.filter((_, i) => list.length <= size || i * 0.6180339887 % 1 < size / list.length);

// curveChart draws a measure along "age" or "time", at the chosen value of the other. It adds what it drew to seen.
function curveChart(m, along, seen) {
  const {place} = choice, byAge = along === "age", other = byAge ? "time" : "age", [grid, otherGrid] = byAge ? [ages, times] : [times, ages];
  const point = i => byAge ? [m, choice.time, i] : [m, i, choice.age], at = otherGrid[choice[other]];
  const [value, lower, upper] = [0, 1, 2].map(k => grid.map((_, i) => estimate(place, ...point(i))[k]));
  const against = comparison(), prior = against ? grid.map((_, i) => against.at(...point(i))) : [];
  // A row is near if the curve's year, or age, lies in the middle half of its range or is the nearest on offer.
  const isNear = row => Math.abs(mid(row[other]) - at) <= Math.max((row[other][1] - row[other][0]) / 4, byAge ? 0 : 2.5) ||
    nearest(otherGrid, mid(row[other])) === choice[other];
  const related = rows[m].filter(row => isBelow(row) && isOfSex(row));
  const own = sample(related.filter(row => row.place === place.index && isNear(row)), 400);
  const faint = sample(related.filter(row => row.place === place.index ? byAge && !isNear(row) : isNear(row) || byAge && related.length <= 200), 1200);

  const sizes = [...value, ...prior, ...own.map(row => row.value)], faintValues = faint.map(row => row.value);
  if (faint.length) sizes.push(quantile(faintValues, 0.99));
  const top = Math.max(most(sizes), Math.min(most([...upper, ...own.map(row => row.upper)]), 2 * most(sizes)));
  const positive = (own.length + faint.length ? [...own, ...faint].map(row => row.value) : []).concat(value).filter(x => x > top * 1e-4);
  const ends = [...own, ...faint].flatMap(row => row[along]).concat(grid);
  const title = `${measures[m].title} ${byAge ? "by age, " + year() : "by year, age " + plain(at)}`;
  const chart = frame(title, byAge ? "Age" : "Year", linearAxis(least(ends), most(ends)),
    $("log").checked ? logAxis(least(positive), top) : linearAxis(Math.min(0, least(value)), top, true));

  // A few rows of other years or places keep their error bars; many become dots.
  const few = faint.length <= 40 ? faint : [];
  chart.band("band", grid, lower, upper);
  for (const [kind, isFitted] of few.length ? [] : [["other", true], ["held cloud", false]]) {
    const dots = faint.filter(row => (row.use === FITTED) === isFitted);
    chart.node.append(path(kind, dots.map(row => chart.mark(mid(row[along]), row.value, 1.8)).join("")));
    if (dots.length && !isFitted) seen.add("held");
  }
  chart.line("fit", grid, value);
  if (against) chart.line("prior", grid, prior);
  for (const row of [...few, ...own]) {
    const x = mid(row[along]), isShared = row.sex !== choice.sex && row.sex === whole;
    const kind = (few.includes(row) ? "distant" : row.use === FITTED ? "fitted" : "held") + (few.includes(row) && row.use !== FITTED ? " hollow" : "");
    const bars = `M${chart.x(x)} ${chart.y(row.lower)}V${chart.y(row.upper)}M${chart.x(row[along][0])} ${chart.y(row.value)}H${chart.x(row[along][1])}`;
    chart.node.append(svg("g", {}, svg("title", {}, describe(row)), path(kind, bars), path(kind, chart.mark(x, row.value, few.includes(row) ? 2.1 : 2.6, isShared ? square : circle))));
    seen.add(kind).add(isShared && "shared");
  }
  for (const row of faint) seen.add(row.place === place.index ? "years" : "below").add(!isNear(row) && "any year");
  return figure(title, `${measures[m].unit} · ${measures[m].name}`, chart.node);
}

function showCurves() {
  const seen = new Set(), shown = choice.place.sexes[choice.sex].curves ? measures.slice(0, data.curved) : [];
  $("curves").replaceChildren(...shown.flatMap((_, m) => (times.length > 1 ? ["age", "time"] : ["age"]).map(along => curveChart(m, along, seen))));
  const cross = (kind, shape) => [path(kind, "M13 0V14M4 7H22"), path(kind, shape(13, 7, 2.6))];
  const others = [seen.has("years") && "other years", seen.has("below") && "the places below" + (seen.has("any year") ? ", of any year" : "")].filter(Boolean).join(" and ");
  $("legend").replaceChildren(...[
    shown.length && key("Estimate and 95% interval", path("band", "M0 1H26V13H0z"), path("fit", "M0 7H26")),
    shown.length && comparison() && key(comparison().words, path("prior", "M0 7H26")),
    seen.has("fitted") && key("Data, with range and 95% error bar", cross("fitted", circle)),
    seen.has("held") && key("Held out", cross("held", circle)),
    seen.has("shared") && key("Data of both sexes", cross("fitted", square)),
    others && key("Data of " + others, path("other", circle(13, 7, 2.2))),
  ].filter(Boolean));
}

function showRanking() {
  const {place} = choice, parent = places[place.parent], leaves = places.filter(p => !p.children.length);
  if ($("ranking").hidden = leaves.length < 2) return;
  const sets = [
    place.children.length > 1 && {name: "children", words: "the places in " + place.name, value: place.children},
    parent?.children.length > 1 && {name: "siblings", words: "the places in " + parent.name, value: parent.children},
    leaves.length !== places[0].children.length && {name: "leaves", words: `all ${leaves.length} most detailed places`, value: leaves},
  ].filter(Boolean);
  const among = offer("among", sets) ?? leaves;
  const m = offer("measure", measures.slice(0, data.curved).map(({name, title}, value) => ({name, words: title, value})), measures.findIndex(x => x.name === "prevalence"));
  const bases = [
    ...among.some(p => p.sexes[choice.sex].totals) ? [["standardised", "all ages, standardised"], ["all", "all ages"]] : [],
    ["age", "age " + plain(ages[choice.age])],
  ].map(([name, words]) => ({name, words, value: name}));
  const basis = offer("basis", bases), valueOf = p => basis === "age" ? estimate(p, m, choice.time, choice.age) : total(p, m, basis);
  const ranked = among.map(p => ({place: p, x: valueOf(p)})).filter(entry => isFinite(entry.x?.[0])).sort((a, b) => b.x[0] - a.x[0]);
  if (!ranked.length) return $("ranks").replaceChildren(html("p", {class: "muted"}, "These places have no such estimate. Choose one sex."));

  const left = 230, right = 700, step = 19, bottom = 22 + step * ranked.length;
  const axis = linearAxis(0, Math.min(most(ranked.map(entry => entry.x[2])), 3 * ranked[0].x[0]), true);
  const x = value => left + Math.min(Math.max(axis.share(value), 0), 1) * (right - left);
  const title = `${measures[m].title}${sexWords()}, ${bases.find(b => b.value === basis).words}, ${year()}`;
  const lines = ranked.map((entry, i) => {
    const y = 31 + step * i, name = [...entry.place.name], isChosen = entry.place === place;
    return svg("g", {}, svg("title", {}, entry.place.name), isChosen ? path("highlight", `M0 ${y - 9}h900v18H0z`) : null,
      text(26, y + 4, "end", String(i + 1)), text(36, y + 4, "start", name.length > 28 ? name.slice(0, 27).join("") + "…" : entry.place.name, isChosen ? "chosen" : "ink"),
      whisker(entry.place.sexes[choice.sex].from ? "inherited" : "own", x, y, entry.x), text(896, y + 4, "end", interval(entry.x), "ink"));
  });
  const hollow = ranked.some(entry => entry.place.sexes[choice.sex].from) ? ". A hollow mark has no fit of its own." : "";
  $("ranks").replaceChildren(figure(title, `${measures[m].unit}, with 95% intervals${hollow}`, canvas(900, bottom + 4, title,
    path("grid", axis.ticks.map(t => `M${x(t)} 18V${bottom}`).join("")), axis.ticks.map(t => text(x(t), 12, "middle", format(t, fewDigits))), lines)));
}

function residualChart(measure, list, along, scope) {
  const xs = list.map(row => mid(row[along])), reach = Math.max(4, quantile(list.map(row => Math.abs(row.residual)), 0.98));
  const across = linearAxis(least(xs), most(xs), true);
  const chart = frame(measure.title, along === "age" ? "Age" : "Year", across, linearAxis(-reach, reach, true));
  chart.band("zone", [across.lower, across.upper], [-1.96, -1.96], [1.96, 1.96]);
  chart.line("axis", [across.lower, across.upper], [0, 0]);
  // Outliers must not be lost in the sample. Rows of the same ages would hide each other, so each is moved a little sideways.
  const shown = [true, false].flatMap(isFar => sample(list.filter(row => Math.abs(row.residual) > 4 === isFar), 1500));
  const nudge = row => (row.id * 0.7548776662 % 1 - 0.5) * (across.upper - across.lower) / 45;
  for (const [kind, isFitted] of [["fitted cloud", true], ["held", false]]) {
    const marks = shown.filter(row => (row.use === FITTED) === isFitted).map(row => chart.mark(mid(row[along]) + nudge(row), row.residual, isFitted ? 1.2 : 1.8));
    chart.node.append(path(kind, marks.join("")));
  }
  const bins = Array.from({length: 21}, () => []);
  list.forEach((row, i) => bins[Math.floor(20 * across.share(xs[i]) + 1e-6)].push(row));
  const full = bins.filter(bin => bin.length >= 5);
  if (full.length > 1) chart.line("fit", full.map(bin => quantile(bin.map(row => mid(row[along])), 0.5)), full.map(bin => quantile(bin.map(row => row.residual), 0.5)));
  const drawn = shown.length < list.length ? `, ${fewDigits.format(shown.length)} of them drawn` : "";
  return figure(measure.title, `residuals of ${fewDigits.format(list.length)} rows of ${scope}${drawn}`, chart.node);
}

function showResiduals() {
  if (!$("residuals")) return;
  const scopes = [{name: "study", words: "the whole study"}, {name: "place", words: choice.place.name + sexWords()}];
  const scope = offer("scope", scopes.map(s => ({...s, value: s}))), along = offer("against", [{name: "age", value: "age"}, {name: "year", value: "time"}]);
  const lists = rows.map(list => list.filter(row => isFinite(row.residual) && (scope.name === "study" || isBelow(row) && isOfSex(row))));
  const charts = measures.flatMap((measure, m) => lists[m].length ? [residualChart(measure, lists[m], along, scope.words)] : []);
  $("residual-charts").replaceChildren(...charts.length ? charts : [html("p", {class: "muted"}, "This place has no data.")]);
  $("residual-legend").replaceChildren(key("Fitted", path("fitted", circle(13, 7, 1.6))),
    lists.some(list => list.some(row => row.use !== FITTED)) ? key("Held out", path("held", circle(13, 7, 2.2))) : "",
    key("Median; above 0 the fit is too low", path("fit", "M0 7H26")), key("Where 95% should lie", path("zone", "M0 1H26V13H0z")));
}

function drawMultipliers() {
  const cells = [...document.querySelectorAll("[data-interval]")], intervals = cells.map(td => td.dataset.interval.split(" ").map(Number));
  const axis = linearAxis(least([0, ...intervals.flat()]), most([0, ...intervals.flat()])), x = value => 14 + 140 * axis.share(value);
  cells.forEach((td, i) => td.append(canvas(160, 18, "the interval, against zero",
    path("axis", `M${x(0)} 0v18`), i ? null : text(x(0) - 4, 13, "end", "0"), whisker("own", x, 9, intervals[i]))));
}

// The first view is near the last year and late middle age, where there are enough data.
function withData(grid, along, wanted) {
  const counts = grid.map(() => 0);
  for (const row of rows.flat()) counts[nearest(grid, mid(row[along]))]++;
  const enough = grid.filter((_, i) => counts[i] >= most(counts) / 3);
  return grid.indexOf(enough[nearest(enough, wanted)]);
}
const firstTime = withData(times, "time", times.at(-1)), firstAge = withData(ages, "age", 0.65 * ages.at(-1));

function show() {
  const hasResults = ({value}) => choice.place.sexes[value].curves || choice.place.sexes[value].totals, all = indexed(sexes, String);
  offer("sex", all.some(hasResults) ? all.filter(hasResults) : all.slice(0, 1));
  offer("time", indexed(times, plain), firstTime);
  offer("age", indexed(ages, plain), firstAge);
  for (const place of places) place.button.setAttribute("aria-current", place === choice.place);
  for (const part of [showSource, showTotals, showCurves, showRanking, showResiduals]) part();
}

$("log").checked = address.get("log") === "true";
$("log").onchange = () => choose("log", $("log").checked);
buildTree();
drawMultipliers();
show();
$("tree").scrollTop = choice.place.button.offsetTop - 120;
document.body.dataset.readyMs = Math.round(performance.now());
