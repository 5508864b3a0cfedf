// Numbers and times as people read them.

const formats = new Map();

function formatted(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value);
}

export const count = (value) => formatted(value, { maximumFractionDigits: 0 });

export function figure(value, digits = 4) {
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) return String(Number(value.toPrecision(digits)).toExponential());
  return formatted(value, { maximumSignificantDigits: Math.max(digits, Math.ceil(Math.log10(size + 1))) });
}

/** Rounded down, since a certified ratio is a guarantee. */
export const percent = (share) => `${(Math.floor(share * 1000) / 10).toFixed(1)}%`;

export const duration = (seconds) => (seconds < 1 ? `${figure(seconds * 1000, 2)} ms` : `${figure(seconds, 2)} s`);

export const ago = (seconds) => (seconds < 1 ? "just now" : `${roughly(seconds)} ago`);

export function roughly(seconds) {
  const [unit, name] = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ].find(([unit]) => Math.max(seconds, 1) >= unit);
  return `${Math.floor(seconds / unit)} ${name}`;
}

const times = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

export const clock = (seconds) => times.format(seconds * 1000);

export const share = ({ selected, size }) =>
  size === null ? `${count(selected)} selected` : `${count(selected)} of ${count(size)} items`;
