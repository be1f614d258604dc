// The report reads without this script. It adds sorting, and shows tips at once where the browser would wait.
(() => {
  const number = (cell) => Number(cell.dataset.sort.replace("inf", "Infinity"));
  const compare = (one, other) =>
    "sort" in one.dataset && "sort" in other.dataset
      ? Math.sign(number(one) - number(other)) || 0
      : one.textContent.trim().localeCompare(other.textContent.trim(), undefined, { numeric: true });

  function sortBy(heading) {
    const body = heading.closest("table").tBodies[0];
    const before = heading.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : heading.classList.contains("number");
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const cell = (row) => row.cells[heading.cellIndex];
    body.append(...[...body.rows].sort((one, other) => (descending ? -1 : 1) * compare(cell(one), cell(other))));
  }

  for (const heading of document.querySelectorAll("table.sortable thead th")) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    button.addEventListener("click", () => sortBy(heading));
    heading.append(button);
  }

  const tip = Object.assign(document.createElement("div"), { id: "tip", hidden: true });
  document.body.append(tip);
  for (const title of document.querySelectorAll("svg g > title")) {
    title.parentNode.dataset.tip = title.textContent;
    title.parentNode.setAttribute("aria-label", title.textContent);
    title.remove();
  }

  function showTip({ target, clientX, clientY }) {
    const owner = target.closest("[data-tip]");
    tip.hidden = !owner;
    if (!owner) return;
    tip.textContent = owner.dataset.tip;
    tip.style.left = "0";
    const right = document.documentElement.clientWidth - tip.offsetWidth - 8;
    const above = clientY - tip.offsetHeight - 12;
    tip.style.left = `${Math.max(8, Math.min(clientX + 12, right))}px`;
    tip.style.top = `${above > 8 ? above : clientY + 20}px`;
  }
  document.addEventListener("pointermove", showTip);
  document.addEventListener("pointerdown", showTip);
  document.addEventListener("scroll", () => (tip.hidden = true));
})();
