// Joins the maps, charts and tables to the chosen group.

const find = (selector) => document.querySelector(selector);
const findAll = (selector) => [...document.querySelectorAll(selector)];

class Page {
  constructor(study) {
    this.study = study;
    const { width, height } = study.grid;
    const shape = clamp(width / height, 0.8, 2.2);
    document.body.style.setProperty("--shape", shape);
    document.body.style.setProperty("--thumbnail", shape > 1.15 && study.groups.length <= 30 ? "170px" : "128px");
    this.view = new View(study.grid);
    this.main = new MapCanvas(find("#map"), study, this.view, "risk", true);
    for (const [box, kind] of [["#own-map", "own"], ["#shared-map", "risk"], ["#chance-map", "chance"]]) {
      if (find(box)) new MapCanvas(find(box), study, this.view, kind);
    }
    find("#layer")?.append(...study.layers.map((layer, i) => element("option", { value: i }, layer.name)));
    for (const control of findAll(".controls input, .controls select")) control.onchange = () => this.overlay();
    find("#group").onchange = (event) => this.choose(Number(event.target.value));
    findAll("#groups tbody tr").forEach((row, i) => (row.onclick = () => this.choose(i)));
    if (find("#gallery")) this.fillGallery();
    if (study.overall) this.showScores("#overall", "All groups", study.overall);
    this.choose(0);
  }

  fillGallery() {
    const { study } = this;
    find("#gallery-legend").append(legend(study, "risk"));
    study.groups.forEach((group, i) => {
      const onclick = () => {
        this.choose(i);
        find("#where").scrollIntoView();
      };
      const size = counted(group.count, "event") + (group.words.flag ? ", too few" : "");
      const parts = [study.picture(group, "risk"), element("b", {}, group.name), element("small", {}, size)];
      find("#gallery").append(element("button", { type: "button", onclick }, ...parts));
    });
  }

  choose(index) {
    const group = (this.group = this.study.groups[index]);
    find("#group").value = index;
    findAll("#gallery button").forEach((button, i) => button.setAttribute("aria-pressed", i === index));
    findAll("#groups tbody tr").forEach((row, i) => row.classList.toggle("chosen", i === index));
    if (this.study.groups.length > 1) for (const place of findAll("[data-name]")) place.textContent = group.name;
    for (const place of findAll("[data-words]")) place.textContent = group.words[place.dataset.words];
    for (const map of this.view.maps) map.show(group);
    this.overlay();
    this.showHotspots();
    if (find("#importance")) this.showLayers();
    if (find("#lenders")) this.showLenders();
    if (find("#chosen")) this.showScores("#chosen", group.name, group.heldOut);
  }

  overlay() {
    const { study, group, main } = this;
    const on = (name) => find(`#show-${name}`)?.checked;
    const layer = study.layers[find("#layer")?.value];
    const area = on("area") && { data: study.area, colour: "#8b90a0", thickness: 1.2 };
    for (const map of this.view.maps) map.overlays = area ? [area] : [];
    if (layer) main.overlays.push({ data: layer, colour: "#ffffff", thickness: 1 });
    if (on("hotspots")) main.overlays.push({ data: group.outlines, colour: study.colours.hotspot, thickness: 1.3 });
    if (on("events")) main.overlays.push({ data: group.events, colour: study.colours.event, thickness: 1 });
    main.markers = on("hotspots") ? group.hotspots.map((spot) => spot.peak) : [];
    find("#thinned").hidden = !main.overlays.some(({ data }) => data.thinned);
    for (const map of this.view.maps) map.draw();
  }

  showHotspots() {
    const rows = this.group.hotspots.map(({ box, cells: [place, ...figures] }, i) => {
      const onclick = () => {
        this.view.fit(box);
        this.main.canvas.scrollIntoView({ block: "nearest" });
      };
      const first = element("td", { className: "text" }, element("button", { type: "button" }, place));
      return element("tr", { onclick }, element("td", {}, i + 1), first, ...figures.map((text) => element("td", {}, text)));
    });
    find("#hotspots tbody").replaceChildren(...rows);
    find("#hotspot-list").hidden = !rows.length;
  }

  showLayers() {
    const { importance, curves } = this.group;
    const rows = importance.map((layer) => ({
      ...layer,
      name: layer.twin ? `${layer.name}\u00a0≈` : layer.name,
      title: layer.twin && `Too correlated with ${layer.twin} to tell apart`,
      text: (Math.round(10 * layer.value) / 10 + 0).toFixed(1),
      style: layer.matters ? "" : "faint",
    }));
    drawBars(find("#importance"), rows, 2);
    find("#curves").replaceChildren(...curves.map(responseFigure));
    find("#curves-box").hidden = !curves.length;
  }

  showLenders() {
    const rows = this.group.lenders.map(([name, value, own]) => ({
      name,
      value,
      text: `${value < 0.005 ? "<1" : Math.round(100 * value)}%`,
      style: own ? "own" : "",
    }));
    drawBars(find("#lenders"), rows, 1);
  }

  showScores(box, name, heldOut) {
    find(`${box} h3`).textContent = `${name}: ${counted(heldOut?.count ?? 0, "held-out event")}`;
    find(`${box} .columns`).hidden = !heldOut;
    if (!heldOut) return;
    const rows = heldOut.rows.map((row) => {
      const cells = row.cells.map(([value, interval]) => element("td", {}, value, element("small", {}, interval)));
      return element("tr", { className: row.ours ? "chosen" : "" }, element("td", { className: "text" }, row.name), ...cells);
    });
    find(`${box} tbody`).replaceChildren(...rows);
    find(`${box} .hits`).replaceChildren(hitRateFigure(heldOut.curves));
  }
}

Study.load()
  .then((study) => {
    new Page(study);
    document.body.dataset.ready = "true";
  })
  .catch((error) => {
    find("#failure").hidden = false;
    throw error;
  });
