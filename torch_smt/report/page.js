"use strict";

// Users' text only ever becomes text nodes.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Puts buttons before `list`, and returns the function that gives them a new number of items.
function pager(list, size, show) {
  const [back, next] = ["Previous", "Next"].map((name) => element("button", "", name));
  const status = element("span", "");
  let first = 0;
  let total = 0;
  function turn(to) {
    first = to;
    const last = Math.min(total, first + size);
    status.textContent = total ? `${first + 1}–${last} of ${total}` : "none";
    back.disabled = first === 0;
    next.disabled = last === total;
    show(first, last);
  }
  back.addEventListener("click", () => turn(first - size));
  next.addEventListener("click", () => turn(first + size));
  list.before(element("div", "pager", back, status, next));
  return (count) => {
    total = count;
    turn(0);
  };
}

function bar(label, value, className) {
  const length = element("i", "");
  length.style.width = `${100 * value}%`;
  return element("div", className, element("bdi", "", label), length, value.toFixed(2));
}

function card([word, side, translations, fertilities]) {
  const counts = fertilities.map((share, n) => [`fertility ${n}${n === fertilities.length - 1 ? "+" : ""}`, share]);
  return element(
    "article",
    "",
    element("h3", "", element("bdi", "", word), element("small", "", side)),
    ...translations.map(([text, share]) => bar(text || "∅", share, "bar")),
    ...counts.filter(([, share]) => share >= 0.01).map(([label, share]) => bar(label, share, "bar fertility")),
  );
}

function showLexicon(words) {
  const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  const keys = words.map(([word, , translations]) => [plain(word), translations.map(([text]) => plain(text))]);
  const list = document.getElementById("words");
  let matches = words;
  const reset = pager(list, 8, (first, last) => list.replaceChildren(...matches.slice(first, last).map(card)));
  document.getElementById("search").addEventListener("input", (event) => {
    const query = plain(event.target.value.trim());
    const ranks = keys.map(([word, made]) =>
      [word === query, word.startsWith(query), made.includes(query), word.includes(query)].indexOf(true),
    );
    matches = query ? [0, 1, 2, 3].flatMap((rank) => words.filter((_, n) => ranks[n] === rank)) : words;
    reset(matches.length);
  });
  reset(words.length);
}

for (const list of document.querySelectorAll(".paged")) {
  const items = [...list.children];
  const show = (first, last) => items.forEach((item, n) => (item.hidden = n < first || n >= last));
  pager(list, Number(list.dataset.size), show)(items.length);
}
const data = document.getElementById("lexicon-data");
if (data) showLexicon(JSON.parse(data.textContent));
