// What opens under a finding: its one-line diagram at each stage, and the whole remedy.

const MOST_LISTED = 40;

const violationsIn = (name) => study.violations.filter((row) => !row.step && !row.scenario && (row.contingencies[0] ?? "") === name);

function baseStage() {
  const open = new Set(branches.open);
  return {
    title: "Base case",
    broken: new Set(violationsIn("").map((row) => row.element)),
    bus: (k) => ({ vm: buses.vm_pu[k], generation: buses.generation_mw[k], load: buses.load_mw[k] }),
    branch: (k) => ({ p: branches.p_from_mw[k], loading: branches.loading_pct[k], open: open.has(k) }),
  };
}

/** `flow` is missing where there is no solution, and then only what failed is shown. */
function localStage(title, one, flow, broken) {
  const near = one.surroundings, open = new Set(flow?.open_branches ?? [...branches.open, ...one.outages.map((name) => branchRow.get(name))]);
  return {
    title,
    broken: new Set(broken),
    bus: (k) => {
      const n = near.buses.indexOf(k);
      return { vm: flow?.vm_pu[n], generation: flow?.generation_mw[n], load: flow?.load_mw[n] };
    },
    branch: (k) => {
      const n = near.branches.indexOf(k);
      return { p: flow?.p_from_mw[n], loading: flow?.loading_pct[n], open: open.has(k) };
    },
  };
}

function stagesOf(one) {
  const { after, remedied } = one.surroundings, base = baseStage();
  const title = !one.name ? base.title : after ? "After the contingency" : "After the contingency: no solution";
  return [
    one.name && base,
    localStage(title, one, after, [...one.broken, ...base.broken]),
    remedied && localStage("After the remedy", one, remedied, one.left),
  ].filter(Boolean);
}

function diagramOf(row, one) {
  let seeds = row.buses.length ? row.buses : one?.buses.slice(0, 2) ?? [];
  if (!seeds.length) return null;
  const near = new Set(one?.surroundings.buses), covered = seeds.every((bus) => near.has(bus));
  const stages = covered ? stagesOf(one) : [baseStage()];
  const first = covered && one.name ? 1 : 0, own = branchRow.get(row.element);
  const flow = (k) => stages[first].branch(k).p || branches.p_from_mw[k];
  if (own !== undefined && flow(own) < 0) seeds = seeds.toReversed();
  const layout = arrange(neighbourhood(seeds, one?.buses ?? [], (bus) => !covered || near.has(bus), flow));
  const frame = html("div", { class: "one-line", tabindex: 0 });
  const choices = stages.map((stage, k) => button(stage.title, () => show(k)));
  function show(k) {
    choices.forEach((choice, n) => choice.setAttribute("aria-pressed", n === k));
    frame.replaceChildren(oneLine(layout, stages[k], row.element, `One-line diagram. ${stages[k].title}`));
  }
  show(first);
  const middle = (layout.bars.get(seeds[0]).x + layout.bars.get(seeds[1] ?? seeds[0]).x) / 2 / layout.width;
  requestAnimationFrame(() => frame.scrollTo(middle * frame.scrollWidth - frame.clientWidth / 2, 0));
  const beyond = covered && one.buses.some((bus) => !layout.bars.has(bus));
  return [
    html("div", { class: "tools" }, choices, button("Show on the network", () => networkMap.show(seeds))),
    frame,
    beyond && html("p", {}, html("small", {}, `What fails lies beyond this diagram: ${one.outages.join(", ")}.`)),
    !covered && row.contingencies.length > 0 && html("p", {}, html("small", {}, "Only the base case is drawn: the flows here after the contingency were not kept.")),
  ];
}

function listOf(title, items) {
  const shown = items.slice(0, MOST_LISTED).map((text) => html("li", {}, text));
  const rest = items.length > shown.length && html("li", {}, `and ${items.length - shown.length} more`);
  return items.length > 0 && html("div", {}, html("h3", {}, title), html("ul", {}, shown, rest));
}

function detailOf(row) {
  const body = html("div");
  function show(name) {
    const one = row.step || row.scenario ? undefined : cases.get(name);
    const remedy = one && [
      listOf("Remedial action, checked by AC power flow", one.actions.map(sentence)),
      listOf(name ? "All that this contingency breaks" : "All that the base case breaks", violationsIn(name).map((other) => other.message)),
    ];
    const remarks = one && [one.binding.length > 0 && `The limit that binds: ${one.binding.join(", ")}.`, ...one.alternatives];
    body.replaceChildren(html("div", {},
      diagramOf(row, one) ?? html("p", {}, "This finding has no one place in the network."),
      remedy && html("div", { class: "lists" }, remedy),
      remarks && remarks.filter(Boolean).map((text) => html("p", {}, html("small", {}, text))),
      row.step && html("p", {}, html("small", {}, `From the step: ${row.step}.`))));
  }
  show(row.contingencies[0] ?? "");
  const options = row.contingencies.map((name) => html("option", { value: name }, name));
  const chooser = html("label", {}, "Contingency ", html("select", { onchange: (event) => show(event.target.value) }, options));
  return [options.length > 1 && html("p", {}, chooser), body];
}

