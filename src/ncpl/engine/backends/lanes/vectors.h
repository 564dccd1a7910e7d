// Vectors with one run in each of their LANES, in the notation that g++ and clang++ share.
// The generated code defines LANES, Truth (an integer as wide as the runs' numbers), and FAST,
// which says that the problem asks for fast arithmetic.
// No system header is included, since reading one would take longer than the rest of a build.

#define INLINE [[gnu::always_inline]] inline
#define APART [[gnu::noinline]] static
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

using Long = __INT64_TYPE__;
using Byte = unsigned char;
constexpr double INFINITE = __builtin_inf(), NOT_A_NUMBER = __builtin_nan("");

template <class T> struct VectorOf { typedef T Type __attribute__((vector_size(LANES * sizeof(T)))); };
template <> struct VectorOf<bool> : VectorOf<Truth> {};  // A true lane holds -1.
template <class T> using Vector = typename VectorOf<T>::Type;
using Mask = Vector<bool>;

template <class V> auto first_lane(V x) { return x[0]; }
template <class V> using Entry = decltype(first_lane(V{}));
template <class V> using Bits = decltype(V{} < V{});
template <class V> constexpr bool is_real = Entry<V>(0.5) != 0;
template <class V> constexpr bool is_double = sizeof(Entry<V>) == 8;

template <class T> INLINE Vector<T> spread(T x) { return x - Vector<T>{}; }
INLINE Mask spread(bool x) { return Mask{} - Truth(x); }
template <class V> INLINE V all(double x) { return spread(Entry<V>(x)); }
template <class V> INLINE V zero(V) { return V{}; }
template <class T, class V> INLINE Vector<T> to(V x) { return __builtin_convertvector(x, Vector<T>); }
template <class V> INLINE Mask mask(V truth) { return __builtin_convertvector(truth, Mask); }

template <class M, class V> INLINE V pick(M truth, V yes, V no) {
  return __builtin_convertvector(truth, Bits<V>) ? yes : no;
}

template <class M> INLINE bool any(M truth) {
  union { M whole; Long words[(sizeof(M) + 7) / 8]; } both = {truth};
  Long found = 0;
  for (Long word : both.words) found |= word;
  return found;
}

template <class V> INLINE V with_sign(V x, V of) {
  auto sign = Bits<V>(all<V>(-0.0));
  return V((Bits<V>(x) & ~sign) | (Bits<V>(of) & sign));
}

template <class V> INLINE V abs(V x) {
  if constexpr (is_real<V>) return with_sign(x, V{});
  else return pick(x < 0, -x, x);
}

template <class V> INLINE V sign(V x) { return pick(x > 0, V{} + 1, pick(x < 0, V{} - 1, V{})); }

// Two instructions have no portable notation. Whether a product is rounded before it is added
// depends on the processor alone, and never on a compiler's choice or on a vector's width.
#if defined(__AVX512F__)
constexpr unsigned REGISTER = 64;
#elif defined(__aarch64__)
constexpr unsigned REGISTER = 16;
#else
constexpr unsigned REGISTER = 32;
#endif

template <class V> struct Halves {
  typedef Entry<V> Half __attribute__((vector_size(sizeof(V) / 2)));
  union { V whole; Half half[2]; };
};

template <class V> INLINE V fused(V a, V b, V c) {
#if defined(__FMA__) || defined(__aarch64__)
  if constexpr (sizeof(V) > REGISTER) {
    Halves<V> x = {a}, y = {b}, z = {c};
    z.half[0] = fused(x.half[0], y.half[0], z.half[0]);
    z.half[1] = fused(x.half[1], y.half[1], z.half[1]);
    return z.whole;
  } else {
#if defined(__aarch64__)
    if constexpr (is_double<V>) asm("fmla %0.2d, %1.2d, %2.2d" : "+w"(c) : "w"(a), "w"(b));
    else if constexpr (LANES == 4) asm("fmla %0.4s, %1.4s, %2.4s" : "+w"(c) : "w"(a), "w"(b));
    else asm("fmla %0.2s, %1.2s, %2.2s" : "+w"(c) : "w"(a), "w"(b));
#else
    if constexpr (is_double<V>) asm("vfmadd231pd %2, %1, %0" : "+v"(c) : "v"(a), "v"(b));
    else asm("vfmadd231ps %2, %1, %0" : "+v"(c) : "v"(a), "v"(b));
#endif
    return c;
  }
#else
  return a * b + c;
#endif
}

// Unless each product is rounded, as torch does, ab - ab is not 0.
template <class V> INLINE V plus_product(V a, V b, V total) { return FAST ? fused(a, b, total) : a * b + total; }

template <class V> INLINE V root(V x) {
#if defined(__AVX2__)
  if constexpr (sizeof(V) > REGISTER) {
    Halves<V> y = {x};
    y.half[0] = root(y.half[0]);
    y.half[1] = root(y.half[1]);
    return y.whole;
  } else if constexpr (is_double<V>) asm("vsqrtpd %0, %0" : "+v"(x));
  else asm("vsqrtps %0, %0" : "+v"(x));
#else
  EACH_LANE x[lane] = __builtin_sqrt(x[lane]);
#endif
  return x;
}

// Both leave x as it is if it is NaN.
template <class V> INLINE V at_least(V bound, V x) {
#if defined(__AVX2__)
  if constexpr (is_real<V> && sizeof(V) <= REGISTER) {
    if constexpr (is_double<V>) asm("vmaxpd %1, %2, %0" : "=v"(x) : "v"(x), "v"(bound));
    else asm("vmaxps %1, %2, %0" : "=v"(x) : "v"(x), "v"(bound));
    return x;
  }
#endif
  return pick(x < bound, bound, x);
}

// Both give NaN if either argument is NaN, as torch does.
template <class V> INLINE V larger(V a, V b) { return pick(b != b, b, at_least(b, a)); }
template <class V> INLINE V smaller(V a, V b) { return pick(b != b, b, pick(b < a, b, a)); }

// Indexing where each lane has an index of its own, into shared numbers or into vectors.
template <class T> APART Vector<T> look_up(const T* entries, const Vector<Long>& shift) {
  Vector<T> found;
  EACH_LANE found[lane] = spread(entries[shift[lane]])[0];
  return found;
}

template <class V> APART V gather(const V* entries, const Vector<Long>& shift) {
  V found;
  EACH_LANE found[lane] = entries[shift[lane]][lane];
  return found;
}

template <class V> APART void scatter(V* entries, const Vector<Long>& shift, V values) {
  EACH_LANE entries[shift[lane]][lane] = values[lane];
}
