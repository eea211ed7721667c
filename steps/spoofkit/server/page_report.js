// The reports of the upload page, one for each model. The server renders each answer as a report of its own, and that
// is merged into the one shown here. So a report can be saved without the server.

const reports = [];

function blobUrlOf(dataUrl) {
  const bytes = Uint8Array.from(atob(dataUrl.split(",")[1]), (character) => character.charCodeAt(0));
  return URL.createObjectURL(new Blob([bytes], { type: "audio/mpeg" }));
}

function isMoreSuspect(one, other) {
  return (one.dataset.rank - other.dataset.rank || one.dataset.score - other.dataset.score) < 0;
}

class Report {
  answers = new Map(); // for each recording, its outcome and its elements
  isSaved = true;

  static async start(model, page) {
    const report = new Report();
    const section = fromTemplate("report");
    const frame = section.querySelector("iframe");
    const empty = page.cloneNode(true);
    empty.querySelectorAll("[data-list]").forEach((list) => list.replaceChildren());
    frame.srcdoc = `<!DOCTYPE html>${empty.documentElement.outerHTML}`;
    await new Promise((resolve) => {
      frame.onload = resolve;
      element("reports").prepend(section);
    });
    report.model = model;
    report.page = frame.contentDocument;
    report.page.body.style.padding = "0";
    const root = report.page.documentElement;
    new frame.contentWindow.ResizeObserver(() => (frame.style.height = `${root.offsetHeight + 2}px`)).observe(root);
    section.querySelector(".save").onclick = () => report.save();
    acceptDrops(report.page);
    return report;
  }

  countsWithout(recording) {
    const counts = {};
    for (const [other, { outcome }] of this.answers) {
      if (other !== recording) counts[outcome] = (counts[outcome] ?? 0) + 1;
    }
    return counts;
  }

  merge(recording, outcome, page) {
    for (const part of page.querySelectorAll("[data-part]")) {
      const shown = this.page.getElementById(part.id);
      if (shown.innerHTML !== part.innerHTML) shown.innerHTML = part.innerHTML;
    }
    this.answers.get(recording)?.elements.forEach((earlier) => earlier.remove());
    const elements = [...page.querySelectorAll("[data-list] > *")];
    for (const added of elements) {
      const list = this.page.getElementById(added.parentElement.id);
      added.removeAttribute("id");
      if (added.dataset.audio) added.dataset.audio = blobUrlOf(added.dataset.audio);
      list.insertBefore(added, [...list.children].find((other) => isMoreSuspect(added, other)) ?? null);
    }
    this.answers.set(recording, { outcome, elements });
    this.isSaved = false;
  }

  save() {
    const copy = this.page.cloneNode(true);
    copy.body.removeAttribute("style");
    copy.querySelectorAll(".player").forEach((player) => player.remove());
    for (const article of copy.querySelectorAll("article")) {
      article.classList.remove("unmatched");
      article.dataset.audio = "";
    }
    const unchecked = recordings.filter((recording) => !reports.some(({ answers }) => answers.has(recording)));
    if (unchecked.length) {
      const names = unchecked.map(({ name }) => name).join(", ");
      const textContent = `This report is incomplete. These files had not been checked when it was saved: ${names}.`;
      copy.querySelector("h1").after(Object.assign(copy.createElement("p"), { className: "doubt", textContent }));
    }
    const content = new Blob([`<!DOCTYPE html>\n${copy.documentElement.outerHTML}`], { type: "text/html" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: "report.html" }).click();
    this.isSaved = true;
  }
}

async function showAnswer(recording, { model, outcome, report }) {
  const page = new DOMParser().parseFromString(report, "text/html");
  if (reports.at(-1)?.model !== model) reports.push(await Report.start(model, page));
  reports.at(-1).merge(recording, outcome, page);
}
