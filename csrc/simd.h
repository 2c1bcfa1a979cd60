/* Compile a function for several x86 vector widths; the loader picks one for the processor. */
#ifndef HSS_SIMD_H
#define HSS_SIMD_H

#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && \
    __GNUC__ >= 12 && !defined(__SANITIZE_ADDRESS__)
#define HSS_VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define HSS_HAS_AVX2 __builtin_cpu_supports("x86-64-v3")
#else
#define HSS_VECTORISED
#ifdef __SANITIZE_ADDRESS__
#define HSS_HAS_AVX2 1 /* so that the kernels which need it to be fast are checked too */
#else
#define HSS_HAS_AVX2 0
#endif
#endif

#endif
