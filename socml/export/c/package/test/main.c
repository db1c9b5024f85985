#include <stdio.h>

#include "soc_self_test.h"

int main(void)
{
    const soc_test_result result = soc_self_test();
    printf("%s: self-test %s: %lu steps, %lu failures, worst SOC error %.7f\n", SOC_MODEL_NAME,
           result.failures == 0u ? "passed" : "FAILED", (unsigned long)result.steps,
           (unsigned long)result.failures, (double)result.worst_error);
    if (result.loses_charge) {
        puts("Small currents count as none, since the compiler reordered a sum. Build without options such "
             "as -funsafe-math-optimizations, /fp:fast or --fp_reassoc=on.");
    }
    return result.failures == 0u ? 0 : 1;
}
