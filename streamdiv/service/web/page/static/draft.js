// Settings that are being tried. `changes` is what a `configure` would carry, where null restores a default.

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const RIVAL = { lambda: "diversity", diversity: "lambda" };

export class Draft {
  changes = {};
  /** The daemon's last answer: the live settings, and what each preset gives. Null before the first. */
  known = null;

  get empty() {
    return Object.keys(this.changes).length === 0;
  }

  /** What a request may carry of the changes. */
  get request() {
    return Object.fromEntries(Object.entries(this.changes).filter(([name]) => !this.known.pool_only.includes(name)));
  }

  /** As it would be once the changes are applied. */
  value(name) {
    if (name === "lambda" && "diversity" in this.changes) return null;
    if (!(name in this.changes)) return this.known.settings[name];
    if (name === "preset") return this.changes.preset;
    return this.changes[name] ?? this.#preset(this.value("preset")).values[name];
  }

  differs(name) {
    return !same(this.value(name), this.known.settings[name]);
  }

  set(name, value) {
    if (name === "preset") return this.#pick(value);
    delete this.changes[RIVAL[name]];
    this.changes[name] = value;
    // Beside a new preset or a live lambda, a value equal to the live one still has an effect.
    const needed = "preset" in this.changes || (name === "diversity" && this.known.settings.lambda !== null);
    if (!needed && !this.differs(name)) delete this.changes[name];
  }

  #preset(name) {
    return this.known.presets[name ?? ""];
  }

  /** A setting that the pool was given wins over a preset, so those of the old and the new one are cleared. */
  #pick(preset) {
    const live = this.known.settings.preset;
    const names = (...presets) => presets.flatMap((each) => this.#preset(each).names);
    for (const name of ["preset", "lambda", ...names(live, this.value("preset"), preset)]) delete this.changes[name];
    if (preset === live) return;
    this.changes.preset = preset;
    for (const name of names(live, preset)) this.changes[name] = null;
  }
}
