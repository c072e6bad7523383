export type Triple = [number, number, number];

/** A body that moves through the unit cube. The mesh is finest where it is. */
export interface MovingObject {
  shape: 'box' | 'spheroid';
  /** Otherwise only its surface counts. */
  solid: boolean;
  /** Its centre is reflected at the cube's walls. */
  bounce: boolean;
  centre: Triple;
  /** Per time step, like `growth`. */
  velocity: Triple;
  /** From the centre to the surface, along each axis. */
  radius: Triple;
  growth: Triple;
}

export const NUMBERS_PER_OBJECT = 14;

/** Reads the numbers that follow `--object`: type, bounce, and three each for centre, velocity, radius and growth. */
export function objectFromNumbers(numbers: readonly number[]): MovingObject {
  if (numbers.length !== NUMBERS_PER_OBJECT || !numbers.every(Number.isFinite)) {
    throw new RangeError(
      `--object takes ${NUMBERS_PER_OBJECT} numbers (type, bounce, then x y z of centre, movement, size and growth), ` +
        `got ${numbers.length}: ${numbers.join(' ')}`,
    );
  }
  const [type, bounce] = numbers;
  if (![0, 1, 2, 3].includes(type)) {
    const family = type >= 4 && type <= 15 ? ' (a hemispheroid)' : type >= 20 && type <= 25 ? ' (a cylinder)' : '';
    throw new RangeError(
      `--object type ${type}${family} is not supported: use 0 (box surface), 1 (solid box), ` +
        '2 (spheroid surface) or 3 (solid spheroid)',
    );
  }
  if (bounce !== 0 && bounce !== 1) throw new RangeError(`--object bounce must be 0 or 1, got ${bounce}`);
  const triple = (at: number): Triple => [numbers[at], numbers[at + 1], numbers[at + 2]];
  return {
    shape: type < 2 ? 'box' : 'spheroid',
    solid: type % 2 === 1,
    bounce: bounce === 1,
    centre: triple(2),
    velocity: triple(5),
    radius: triple(8),
    growth: triple(11),
  };
}

/** Moves and grows the object by one time step. */
export function advance({ centre, velocity, radius, growth, bounce }: MovingObject): void {
  for (let axis = 0; axis < 3; axis++) {
    centre[axis] += velocity[axis];
    radius[axis] += growth[axis];
    if (bounce && (centre[axis] >= 1 || centre[axis] <= 0)) {
      centre[axis] = centre[axis] >= 1 ? 2 - centre[axis] : -centre[axis];
      velocity[axis] = -velocity[axis];
    }
  }
}

/** Whether the object meets the box from `low` to `high`. */
export function meets(object: MovingObject, low: Triple, high: Triple): boolean {
  // The box's nearest and farthest points, in a norm that makes the object the unit ball.
  let nearest = 0;
  let farthest = 0;
  for (let axis = 0; axis < 3; axis++) {
    const radius = object.radius[axis];
    if (radius <= 0) return false;
    const below = (low[axis] - object.centre[axis]) / radius;
    const above = (high[axis] - object.centre[axis]) / radius;
    const near = Math.max(below, -above, 0);
    const far = Math.max(-below, above);
    nearest = object.shape === 'box' ? Math.max(nearest, near) : nearest + near * near;
    farthest = object.shape === 'box' ? Math.max(farthest, far) : farthest + far * far;
  }
  // A flat face can lie exactly between two blocks. It then belongs to the inner one.
  const reachesSurface = object.shape === 'box' ? farthest >= 1 : farthest > 1;
  return nearest < 1 && (object.solid || reachesSurface);
}
