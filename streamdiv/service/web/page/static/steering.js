// The steering view: settings are tried through a request, which leaves the pool alone, and applied as a change.
// The pool's warnings come with its settings, and are shown in both views.

import { Poll, reasonOf } from "./api.js";
import { Catalogue } from "./catalogue.js";
import { byId, html, syncChildren } from "./dom.js";
import { Draft } from "./draft.js";
import { drawFields, onField } from "./fields.js";
import { drawPreview } from "./preview.js";
import { send } from "./writes.js";

const SETTLE_MS = 120;
// With Kafka a change takes effect some time after it is sent.
const QUEUED_MS = [700, 2500];

export class Steering {
  shown = false;
  #watched;
  #draft = new Draft();
  #catalogue = new Catalogue();
  #preview = null;
  #fault = null;
  // The pool's `seq` when the settings and the preview were last asked for.
  #asked = {};
  #timer;
  #settingsPoll;
  #previewPoll;

  constructor(isPaused, changed) {
    const due = (what) => {
      const { name, pool } = this.#watched;
      if (!pool || this.#asked[what] === pool.seq || (isPaused() && what in this.#asked)) return null;
      this.#asked[what] = pool.seq;
      return { pool: name };
    };
    this.#settingsPoll = new Poll({
      path: "settings",
      every: 2000,
      query: () => due("settings"),
      answered: (known) => {
        this.#draft.known = known;
        this.#drawSettings();
      },
      failed: () => delete this.#asked.settings,
    });
    this.#previewPoll = new Poll({
      path: "preview",
      every: 1000,
      query: () => this.shown && !this.#draft.empty && due("preview"),
      body: () => this.#draft.request,
      answered: (preview) => this.#showPreview(preview, null),
      failed: (error) => {
        if (error.status !== 400) delete this.#asked.preview;
        this.#showPreview(null, reasonOf(error));
      },
    });

    onField((name, value) => {
      this.#draft.set(name, value);
      this.#draftMoved();
    });
    byId("discard").addEventListener("click", () => this.#discard());
    byId("apply").addEventListener("click", async () => {
      const draft = this.#draft;
      if (!(await send({ pool: this.#watched.name, type: "configure", ...draft.changes }, "Applied the settings")))
        return;
      if (draft === this.#draft) this.#discard();
      changed();
    });
  }

  open(watched) {
    this.#watched = watched;
    this.#draft = new Draft();
    this.#catalogue.open(watched.name);
    this.#draftMoved();
    this.#reload();
  }

  show(shown) {
    this.shown = shown;
    document.body.classList.toggle("steering", shown);
    this.#reload();
  }

  /** After a change from this page. */
  refresh() {
    this.#reload();
    for (const delay of QUEUED_MS) setTimeout(() => this.#reload(), delay);
  }

  draw() {
    if (this.#watched.pool) drawPreview(this.#watched, this.#draft, this.#preview, this.#fault);
  }

  #reload() {
    delete this.#asked.settings;
    this.#settingsPoll.restart();
    if (this.shown && this.#watched.pool) this.#catalogue.load();
  }

  #discard() {
    this.#draft.changes = {};
    this.#draftMoved();
  }

  #draftMoved() {
    const askAgain = () => {
      delete this.#asked.preview;
      this.#previewPoll.restart();
    };
    clearTimeout(this.#timer);
    if (this.#draft.empty) {
      // At once, so that an answer on its way is ignored.
      askAgain();
      this.#showPreview(null, null);
    } else this.#timer = setTimeout(askAgain, SETTLE_MS);
    this.#drawSettings();
  }

  #showPreview(preview, fault) {
    this.#preview = preview;
    this.#fault = fault;
    this.draw();
  }

  #drawSettings() {
    syncChildren(byId("warnings"), this.#draft.known?.warnings ?? [], {
      key: (warning) => warning,
      create: (warning) => html("li", {}, html("b", {}, "Warning: "), warning),
    });
    drawFields(this.#draft);
    this.draw();
  }
}
