// A cost rate is the stored rates of the actions times their costs. See `what_if.py` for the fields.
(() => {
  const part = (name) => document.getElementById(`if-${name}`);
  const { costs, rules, fleet, period, tolerance, least_availability } = JSON.parse(part("grid").textContent);
  const [plan] = rules;
  const settings = [0, 1].map((at) => part(`setting-${at}`));
  const MOST_NAMED = 12;

  const digits = (value, most) => value.toLocaleString("en", { maximumSignificantDigits: most });
  const typed = (value) => String(Number(value.toPrecision(8)));
  const dot = (rates, prices) => rates.reduce((sum, rate, at) => sum + rate * prices[at], 0);
  const chosen = () => rules[part("rule").value];
  const inWords = (axis, value) => `${digits(value / axis.size, 6)}${axis.unit === "%" ? "" : " "}${axis.unit}`.trim();

  function note(input, words, refused = false) {
    document.getElementById(`${input.id}-note`).textContent = words;
    input.setAttribute("aria-invalid", refused);
    return null;
  }

  // "1,500" could mean two things, so a comma is only taken between several groups of thousands.
  function number(input) {
    const text = input.value.trim().replace("−", "-").replaceAll(" ", "");
    const plain = /^-?\d{1,3}(,\d{3}){2,}$/.test(text) ? text.replaceAll(",", "") : text;
    if (plain.includes(",")) return note(input, "Leave out the comma, and use a point for decimals.", true);
    if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain)) return note(input, "Type a number.", true);
    if (Math.abs(Number(plain)) > 1e15) return note(input, "That is too large.", true);
    note(input, "");
    return Number(plain);
  }

  function price(input) {
    const value = number(input);
    return value < 0 ? note(input, "A cost cannot be negative.", true) : value;
  }

  // The place on the axis of the value that was typed, or of the nearest.
  function place(axis, input) {
    const asked = number(input);
    if (asked === null) return null;
    const values = axis.values.map((value) => value / axis.size);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const slack = 1e-4 * (most - least);
    if (axis.name !== "limit" && (asked < 0 || (asked === 0 && least > 0))) return note(input, "It must be above 0.", true);
    if (asked < least - slack || asked > most + slack) {
      const range = `${digits(least, 6)} to ${inWords(axis, most * axis.size)}`;
      return note(input, `That is off the grid, which runs from ${range}. The evaluate command costs any rule.`, true);
    }
    const gaps = values.map((value) => Math.abs(value - asked));
    const at = gaps.indexOf(Math.min(...gaps));
    if (gaps[at] > slack) note(input, `That is off the grid, so the figures are for the nearest, ${inWords(axis, axis.values[at])}.`);
    return at;
  }

  const pointOf = (rule, places) => rule.axes.reduce((point, axis, at) => point * axis.values.length + places[at], 0);

  function placesOf(rule, point) {
    const width = rule.axes[1]?.values.length ?? 1;
    return [Math.floor(point / width), point % width].slice(0, rule.axes.length);
  }

  function valuesOf(rule, point) {
    const places = placesOf(rule, point);
    return { ...rule.settings, ...Object.fromEntries(rule.axes.map((axis, at) => [axis.name, axis.values[places[at]]])) };
  }

  function describe(rule, point) {
    const values = valuesOf(rule, point);
    return rule.words ?? `${rule.title}: ${rule.axes.map((axis) => `${axis.name} ${inWords(axis, values[axis.name])}`).join(", ")}.`;
  }

  // A point that is the plan's own rule, or today's, takes that rule's exact figures.
  function exact(rule, point) {
    const values = valuesOf(rule, point);
    const same = (other) => other.kind === rule.kind && rule.axes.every(({ name }) => other.settings[name] === values[name]);
    const known = rule.words ? null : rules.find((other) => other.words && same(other));
    return known ? [known, 0] : [rule, point];
  }

  function cheapest(prices) {
    let best = { rule: plan, point: 0, cost: dot(plan.mean[0], prices) * (1 - tolerance) };
    for (const rule of rules) {
      rule.mean.forEach((rates, point) => {
        const cost = dot(rates, prices);
        if (rates[0] !== null && cost < best.cost && 1 - rule.down[point] >= least_availability) best = { rule, point, cost };
      });
    }
    return best;
  }

  // Nearly all of a simulation's error lies in its count of the dearest action.
  function error(rule, point, prices) {
    const failure = Math.max(...prices.filter((_, at) => ["repair", "corrective"].includes(costs[at].name)), 0);
    const one = rule.one_event[point];
    return (failure * Math.sqrt((rule.failures[point] + one) * one)) / dot(rule.mean[point], prices);
  }

  function due(rule, values) {
    if (!fleet.units.length) return "";
    if (!fleet.kinds.includes(rule.kind) || !Object.keys(values).length) {
      return rule === plan ? "The work list says what falls due." : "Plan with this rule to see what falls due.";
    }
    const byName = new Map();
    for (const [name, count, failed, age, seen, since] of fleet.units) {
      const inspects = rule.kind === "periodic";
      const past = inspects && seen !== null && fleet.direction * (seen - values.limit) >= -1e-9 * Math.abs(values.limit);
      const wait = failed || past ? 0 : inspects ? values.interval - (since ?? Infinity) : (values.age ?? values.interval) - (age ?? NaN);
      const action = failed && rule.kind === "overhaul" ? "Repair" : inspects && !failed && !past ? "Inspect" : "Replace";
      const order = Math.max(wait, 0) - (action !== "Inspect" && wait <= 0);
      if (!(byName.get(name)?.order <= order)) byName.set(name, { name, count, action, order });
    }
    const lists = [];
    for (const [when, holds] of [["now", (order) => order <= 0], [`within ${fleet.soon}`, (order) => order > 0 && order <= fleet.within]]) {
      for (const action of ["Replace", "Repair", "Inspect"]) {
        const found = [...byName.values()].filter((unit) => unit.action === action && holds(unit.order));
        const names = found.slice(0, MOST_NAMED).map((unit) => unit.name).join(", ");
        const total = found.reduce((sum, unit) => sum + unit.count, 0).toLocaleString("en");
        if (found.length) lists.push(`${action} ${total} ${when}: ${names}${found.length > MOST_NAMED ? " and others" : ""}.`);
      }
    }
    return lists.join(" ") || `Nothing falls due within ${fleet.soon}.`;
  }

  function cheapestInWords(prices) {
    const { rule, point, cost } = cheapest(prices);
    if (rule === plan) return `At these costs, no rule on the grid is over ${digits(100 * tolerance, 2)}% cheaper than the plan's.`;
    const atEdge = placesOf(rule, point).some((at, axis) => [0, rule.axes[axis].values.length - 1].includes(at));
    const edge = atEdge ? " That is on the edge of the grid, so plan again with these costs." : "";
    return `The cheapest rule on the grid would cost ${digits(period * cost, 3)}: ${describe(rule, point)}${edge}`;
  }

  function figures(shown, asked, prices) {
    const [rule, point] = exact(shown, asked);
    if (rule.mean[point][0] === null) return { words: "Under this rule some lives never end, so it has no long-run cost." };
    const [cost, planned] = [dot(rule.mean[point], prices), dot(plan.mean[0], prices)];
    const low = Math.min(...rule.low[point].map((rates) => dot(rates, prices)));
    const high = Math.max(...rule.high[point].map((rates) => dot(rates, prices)));
    const [share, rough] = [planned ? cost / planned - 1 : 0, 2 * error(rule, point, prices)];
    const interval = high > low * 1.001 ? `90%: ${digits(period * low, 3)} to ${digits(period * high, 3)}.` : "";
    const failures = rule.failures[point] * fleet.size * fleet.horizon;
    return {
      words: describe(shown, asked),
      cost: digits(period * cost, 3),
      interval: interval + (rough > 0.02 ? ` The grid is only good to ±${digits(100 * rough, 1)}% here.` : ""),
      failures: failures < 0.01 ? "under 0.01" : digits(failures, failures < 100 ? 2 : 3),
      up: rule.down[point] > 5e-6 ? `Availability: ${digits(100 * (1 - rule.down[point]), 5)}%.` : "",
      change: Math.abs(share) < 0.005 ? "the same" : `${digits(Math.round(100 * Math.abs(share)), 6)}% ${share < 0 ? "less" : "more"}`,
      plan: `At these costs, the plan's rule costs ${digits(period * planned, 3)}.`,
      due: due(shown, valuesOf(shown, asked)),
    };
  }

  const prices = () => costs.map(({ name }) => price(part(name)));

  function show() {
    const [rule, now] = [chosen(), prices()];
    const places = rule.axes.map((axis, at) => place(axis, settings[at]));
    const priced = !now.includes(null);
    const found = priced && !places.includes(null) ? figures(rule, pointOf(rule, places), now) : { words: "Correct the marked value to see the figures." };
    found.best = priced ? cheapestInWords(now) : "";
    for (const name of ["words", "interval", "up", "plan", "best", "due"]) part(name).textContent = found[name] ?? "";
    for (const name of ["cost", "failures", "change"]) part(name).textContent = found[name] ?? "–";
    part("take").disabled = !priced;
  }

  // A rule starts at the settings that were found for it, or else at its cheapest.
  function choose(rule, values) {
    const stated = costs.map(({ value }) => value);
    const totals = rule.mean.map((rates) => (rates[0] === null ? Infinity : dot(rates, stated)));
    const start = values ?? { ...valuesOf(rule, totals.indexOf(Math.min(...totals))), ...rule.settings };
    part("rule").value = rules.indexOf(rule);
    settings.forEach((input, at) => {
      const axis = rule.axes[at];
      input.parentElement.hidden = !axis;
      if (!axis) return;
      input.labels[0].textContent = axis.name[0].toUpperCase() + axis.name.slice(1) + (axis.unit && ` (${axis.unit})`);
      input.value = typed(start[axis.name] / axis.size);
    });
    show();
  }

  function take(rule, point) {
    const values = valuesOf(rule, point);
    const editable = rules.find((other) => other.kind === rule.kind && other.axes.length && other.axes.every((axis) => axis.values.includes(values[axis.name])));
    choose(editable ?? rule, values);
  }

  function reset() {
    for (const { name, value } of costs) part(name).value = String(value);
    take(plan, 0);
  }

  part("form").addEventListener("input", (event) => (event.target === part("rule") ? choose(chosen()) : show()));
  part("form").addEventListener("submit", (event) => event.preventDefault());
  part("take").addEventListener("click", () => {
    const { rule, point } = cheapest(prices());
    take(rule, point);
  });
  part("reset").addEventListener("click", reset);
  reset();
  document.getElementById("what-if").hidden = false;
})();
