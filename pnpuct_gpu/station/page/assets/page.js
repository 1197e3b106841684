"use strict";
// Text from the station only ever becomes textContent.

const POLL_MS = 250;
const PATIENCE_MS = 3000;
const STALE_SECONDS = 2;
const $ = (id) => document.getElementById(id);
let known = "";

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const nameOf = (part) => part.id ?? `part ${part.number}`;
const classOf = (part) => part.outcome.replace(" ", "-");

function showVerdict(outcome, name, reason, className = "") {
  $("verdict").className = className;
  $("reason").className = "";
  for (const [id, text] of Object.entries({ outcome, part: name, reason })) {
    if ($(id).textContent !== text) $(id).textContent = text;
  }
}

// The last part's colour must not stand over the part that has taken its place.
function showHeader({ recent: [last], busy }) {
  const next = busy.find(([number]) => !last || number > last.number);
  if (next) {
    const before = last ? `Before it, ${nameOf(last)}: ${last.outcome}` : "";
    showVerdict("inspecting", nameOf({ number: next[0], id: next[1] }), before);
    if (last) $("reason").className = classOf(last);
  } else if (last) {
    showVerdict(last.outcome, nameOf(last), last.reason, classOf(last));
  } else {
    showVerdict("no part yet", "", "");
  }
}

function showImage(image) {
  $("aim").hidden = !image;
  if (!image) return;
  if ($("image").src !== image.url) $("image").src = image.url;
  const figure = (value) => Number(value.toPrecision(5));
  $("age").textContent = image.age > STALE_SECONDS ? `${image.age.toFixed(0)} s ago` : "live";
  $("focus").textContent =
    `Black ${figure(image.low)}, white ${figure(image.high)}. Sharpness ${image.sharpness}.`;
}

function showMap(map, last) {
  $("map-box").hidden = !map;
  $("no-map").hidden = Boolean(map);
  $("mapped").textContent = last ? nameOf(last) + (last.simulated ? ", simulated" : "") : "";
  if (!map) return;
  $("map").src = map.url;
  $("top").textContent = map.top;
  $("scale").style.background = `linear-gradient(to right, ${map.scale})`;
  $("legend").replaceChildren(...map.legend.map(([name, colour]) => {
    const entry = element("span", name);
    entry.prepend(element("i", ""));
    entry.firstChild.style.background = colour;
    return entry;
  }));
  $("numbers").replaceChildren(...map.numbers.map(([number, y, x]) => {
    const label = element("b", number);
    Object.assign(label.style, { top: `${100 * y}%`, left: `${100 * x}%` });
    return label;
  }));
}

function showParts({ recent, counts }) {
  const all = Object.values(counts).reduce((sum, count) => sum + count, 0);
  const isJudged = counts.pass || counts.fail || counts.inconclusive;
  $("yield").textContent = isJudged ? `${Math.floor(1000 * (counts.pass ?? 0) / all) / 10}%` : "-";
  $("counts").textContent = Object.entries(counts).map(([name, n]) => `${n} ${name}`).join(", ");
  $("recent").replaceChildren(...recent.map((part) => {
    const row = element("tr", "");
    row.append(
      element("td", part.number),
      element("td", part.time.slice(11, 19)),
      element("td", part.id ?? ""),
      element("td", part.outcome, classOf(part)),
      element("td", part.reason),
    );
    return row;
  }));
}

function show(state) {
  showHeader(state);
  showImage(state.image);
  if (state.key !== known) {
    showMap(state.map, state.recent[0]);
    showParts(state);
    known = state.key;
  }
  $("rehearsal").hidden = !state.rehearsal;
  if ($("alerts").textContent !== state.alerts.join("")) {
    $("alerts").replaceChildren(...state.alerts.map((text) => element("li", text)));
  }
  $("states").replaceChildren(
    ...Object.entries(state.states).flatMap(([name, text]) => [element("dt", name), element("dd", text)]),
  );
}

async function poll() {
  let isOnline = false;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    show(await (await fetch(`state.json?known=${encodeURIComponent(known)}`, { signal })).json());
    isOnline = true;
  } catch {
    showVerdict("offline", "", "");
  }
  $("offline").hidden = isOnline;
  document.body.classList.toggle("offline", !isOnline);
  setTimeout(poll, POLL_MS);
}

poll();
