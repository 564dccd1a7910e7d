// Elementary functions of vectors, good to a few units in the last place. Each lane's result
// depends on that lane alone.

#define PURE [[gnu::noinline, gnu::const]] static

// Calls a function of the C library. Neighbours often hold the same value, such as the time.
#define by_lane(name, ...) each([](auto... x) { return name(x...); }, __VA_ARGS__)
template <class F, class V, class... More> PURE V each(F function, V x, More... more) {
  V found;
  EACH_LANE {
    auto repeats = [lane](V of) { return Bits<V>(of)[lane] == Bits<V>(of)[lane - 1]; };
    if (lane && repeats(x) && (repeats(more) && ...)) found[lane] = found[lane - 1];
    else found[lane] = function(double(x[lane]), double(more[lane])...);
  }
  return found;
}

// Rounding and division.

template <class V> constexpr int DIGITS = is_double<V> ? 52 : 23;

template <class V> INLINE V nearest(V x) {
  V whole = all<V>(Long(1) << DIGITS<V>);  // From here on, all numbers are whole.
  return pick(abs(x) < whole, with_sign(abs(x) + whole - whole, x), x);
}

template <class V> INLINE V floor(V x) { return pick(nearest(x) > x, nearest(x) - 1, nearest(x)); }
template <class V> INLINE V ceil(V x) { return -floor(-x); }
template <class V> INLINE V trunc(V x) { return with_sign(floor(abs(x)), x); }

template <class V> PURE V quotient(V a, V b) {
  if constexpr (is_real<V>) return trunc(a / b);
  else EACH_LANE a[lane] = b[lane] == 0 || b[lane] == -1 ? -a[lane] : a[lane] / b[lane];  // No trap.
  return a;
}

template <class V> INLINE V rest(V a, V b) {
  if constexpr (is_real<V>) return by_lane(__builtin_fmod, a, b);
  else return a - quotient(a, b) * b;
}

template <class V> INLINE auto overshoots(V rest, V b) { return (rest != 0) & ((rest < 0) ^ (b < 0)); }

template <class V> PURE V floored_rest(V a, V b) {
  V left = rest(a, b);
  return pick(overshoots(left, b), left + b, left);
}

template <class V> PURE V floored(V a, V b) {
  V left = rest(a, b), carry = pick(overshoots(left, b), V{} + 1, V{});
  if constexpr (is_real<V>) return pick(b == 0, a / b, nearest((a - left) / b - carry));
  else return quotient(a, b) - carry;
}

// Of integers. As in torch, it wraps around, and a negative power is rounded towards zero.
template <class V> PURE V whole_power(V base, V exponent) {
  V found = pick((exponent < 0) & (abs(base) != 1), V{}, V{} + 1);
  for (exponent = pick(exponent < 0, exponent & 1, exponent); any(exponent); exponent >>= 1, base *= base)
    found = pick((exponent & 1) != 0, found * base, found);
  return found;
}

// Power series, with the coefficient of each power given by a function.

constexpr double factorial(int n) { return n ? n * factorial(n - 1) : 1; }
constexpr double alternating(int n) { return n % 2 ? -1 : 1; }

template <double (*coefficient)(int), int terms, int n = 0, class V> INLINE V series(V x) {
  constexpr double own = coefficient(n);
  if constexpr (n + 1 == terms) return all<V>(own);
  else return fused(series<coefficient, terms, n + 1>(x), x, all<V>(own));
}

// Adding this rounds a small number, and leaves the whole number in the last bits of the sum.
template <class V> INLINE V rounder() { return all<V>(Long(3) << (DIGITS<V> - 1)); }
template <class V> INLINE Bits<V> integer(V n) { return Bits<V>(n + rounder<V>()) - Bits<V>(rounder<V>()); }
template <class V> INLINE V two_to(Bits<V> n) { return V((n << DIGITS<V>) + Bits<V>(all<V>(1))); }

// The exponential and the logarithm. LN2 has so few digits that its multiples are exact.

constexpr double LN2 = 0x1.62e4p-1, LN2_REST = 0x1.7f7d1cf79abcap-20;
constexpr double of_exp(int n) { return 1 / factorial(n + 2); }
constexpr double of_log(int n) { return 2.0 / (2 * n + 3); }

// Returns p and sets n, such that exp(x) = 2^n (1 + p).
template <class V> INLINE V split_exp(V x, V& n) {
  n = fused(x, all<V>(1 / (LN2 + LN2_REST)), rounder<V>()) - rounder<V>();
  V r = fused(n, all<V>(-LN2_REST), fused(n, all<V>(-LN2), x));
  return fused(r * r, series<of_exp, is_double<V> ? 12 : 6>(r), r);
}

template <class V> PURE V exp(V x) {
  V far = all<V>(is_double<V> ? 750 : 105), n;
  V p = split_exp(smaller(larger(x, -far), far), n);
  auto half = integer(n * Entry<V>(0.5));  // In two factors, 2^n overflows only with the result.
  return (1 + p) * two_to<V>(half) * two_to<V>(integer(n) - half);
}

template <class V> PURE V expm1(V x) {
  V n, p = split_exp(smaller(larger(x, all<V>(-40)), all<V>(is_double<V> ? 710 : 89)), n);
  V half = two_to<V>(integer(n) - 1);
  return with_sign(pick(n == 0, p, 2 * fused(half, p, half - Entry<V>(0.5))), x);
}

template <class V> INLINE V tanh(V x) {
  V grown = expm1(2 * smaller(abs(x), all<V>(20)));
  V part = pick(grown < 2, grown, all<V>(2)) / (grown + 2);  // So that it reaches 1 no sooner than it should.
  return with_sign(pick(grown < 2, part, 1 - part), x);
}

// With x = 2^n (1 + f) and s = f / (2 + f), log(1 + f) = 2 atanh(s), and 2s = f - sf.
template <class V> PURE V log(V x) {
  auto is_tiny = x < all<V>(0x1p-100);
  auto bits = Bits<V>(pick(is_tiny, x * all<V>(0x1p64), x));
  auto power = (bits - Bits<V>(all<V>(0.7071067811865476))) >> DIGITS<V>;
  V n = V(power + Bits<V>(rounder<V>())) - rounder<V>() - pick(is_tiny, all<V>(64), V{});
  V f = V(bits - (power << DIGITS<V>)) - 1, s = f / (2 + f);
  V small = s * (f - s * s * series<of_log, is_double<V> ? 10 : 4>(s * s));
  V found = fused(n, all<V>(LN2), f - fused(n, all<V>(-LN2_REST), small));
  found = pick(x > 0, found, pick(x == 0, all<V>(-INFINITE), all<V>(NOT_A_NUMBER)));
  return pick(x == all<V>(INFINITE), x, found);
}

template <class V> INLINE V log1p(V x) {
  V sum = 1 + x, lost = (x - (sum - 1)) / sum;
  return with_sign(log(sum) + pick(lost == lost, lost, V{}), x);
}

// The sine and the cosine. The parts of pi / 2 are short enough for their multiples to be exact.

constexpr double of_sin(int n) { return -alternating(n) / factorial(2 * n + 3); }
constexpr double of_cos(int n) { return alternating(n) / factorial(2 * n); }
constexpr double QUARTER_TURN[2][4] = {
    {0x1.92p0, 0x1.fb4p-12, 0x1.444p-24, 0x1.68c234c4c6629p-39},
    {0x1.921fb544p0, 0x1.0b4611a6p-34, 0x1.3198a2ep-69, 0x1.b839a252049c1p-104}};

template <int quarters, class V> PURE V shifted_sine(V x) {
  V n = fused(x, all<V>(0.6366197723675814), rounder<V>()) - rounder<V>(), r = x;
  for (double part : QUARTER_TURN[is_double<V>]) r = fused(n, all<V>(-part), r);
  V sine = fused(r * r * r, series<of_sin, is_double<V> ? 8 : 4>(r * r), r);
  V cosine = series<of_cos, is_double<V> ? 9 : 6>(r * r);
  auto quarter = integer(n) + quarters;
  V found = pick((quarter & 1) != 0, cosine, sine);
  found = pick((quarter & 2) != 0, -found, found);
  auto is_far = abs(x) > all<V>(is_double<V> ? 1e6 : 4e3);
  if (!any(is_far)) return found;
  x = pick(is_far, x, V{});
  return pick(is_far, quarters ? by_lane(__builtin_cos, x) : by_lane(__builtin_sin, x), found);
}

template <class V> INLINE V sin(V x) { return shifted_sine<0>(x); }
template <class V> INLINE V cos(V x) { return shifted_sine<1>(x); }

// The error function. ERFC is mpmath's chebyfit of exp(x^2) erfc(x) for x from 1 to 6, as a
// polynomial in (x - 3) / (x + 3).

constexpr double ERFC[] = {
    0.17900115118138996,    -0.3262335600430372,    0.24560380171233487,    -0.15011593650077898,
    0.07166583719747308,    -0.024392499318915004,  0.004269136356961225,   0.0007077464666941425,
    -0.0005970624964924544, 4.525434558991009e-05,  6.406279226046039e-05,  -1.2845780030775907e-05,
    -8.00978093907608e-06,  2.0135111426447427e-06, 1.2755818949624478e-06, 3.381355142042904e-09};
constexpr double of_erfc(int n) { return ERFC[n]; }
constexpr double of_erf(int n) { return 1.1283791670955126 * alternating(n) / factorial(n) / (2 * n + 1); }

template <class V> PURE V erf(V x) {
  V size = smaller(abs(x), all<V>(6));
  V near = size * series<of_erf, is_double<V> ? 18 : 11>(size * size);
  V far = 1 - exp(-size * size) * series<of_erfc, 16>((size - 3) / (size + 3));
  return with_sign(pick(size < 1, near, far), x);
}
