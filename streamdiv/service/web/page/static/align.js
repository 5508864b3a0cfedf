// A map's axes mean nothing, and may turn or flip as items come and go.

/** Rotate or mirror `points`, in place, to lie as nearly as they can where they did in `before` (Procrustes). */
export function align(points, before) {
  const pairs = points.filter(({ item }) => before.has(item)).map((point) => [point, before.get(point.item)]);
  if (pairs.length < 3) return;
  const mean = (side, axis) => pairs.reduce((sum, pair) => sum + pair[side][axis], 0) / pairs.length;
  const product = (now, then) => {
    const [middleNow, middleThen] = [mean(0, now), mean(1, then)];
    return pairs.reduce((sum, [a, b]) => sum + (a[now] - middleNow) * (b[then] - middleThen), 0);
  };
  const [xx, xy, yx, yy] = [product("x", "x"), product("x", "y"), product("y", "x"), product("y", "y")];
  const flip = xx * yy < xy * yx ? -1 : 1;
  const angle = Math.atan2(xy - flip * yx, xx + flip * yy);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const point of points) {
    [point.x, point.y] = [cos * point.x - sin * flip * point.y, sin * point.x + cos * flip * point.y];
  }
}
