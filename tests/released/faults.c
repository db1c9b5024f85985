/* Firmware that sleeps and reads the cell's health. Later headers must compile it as it is.
 *
 *   faults SOC SIGMA        starts from that guess, or from none if it is nan
 *   faults save RECORD      starts from no guess, and writes its state at the end
 *   faults restore RECORD   continues from that state
 *
 * It reads a line of current, voltage, temperature and the seconds asleep before them. It prints the SOC, its
 * sigma, whether the sample was rejected and, if the model tracks it, the health.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "soc.h"

int main(int count, char **words)
{
    uint8_t record[SOC_RECORD_BYTES];
    soc_state cell;
    float current_a, voltage_v, temperature_c, asleep_s;
    FILE *file;

    if (count != 3) {
        return 1;
    }
    if (strcmp(words[1], "restore") == 0) {
        file = fopen(words[2], "rb");
        if (file == NULL || soc_restore(&cell, record, fread(record, 1u, sizeof record, file)) != SOC_RESTORED) {
            return 2;
        }
        fclose(file);
    } else if (strcmp(words[1], "save") == 0) {
        soc_init(&cell);
    } else {
        soc_init_from(&cell, strtof(words[1], NULL), strtof(words[2], NULL));
    }

    while (scanf("%f %f %f %f", &current_a, &voltage_v, &temperature_c, &asleep_s) == 4) {
        soc_output out;
        soc_wake(&cell, asleep_s);
        out = soc_step(&cell, current_a, voltage_v, temperature_c);
        printf("%.7f %.7f %d", (double)out.soc, (double)out.soc_sigma, (out.flags & SOC_FLAG_INPUT_REJECTED) != 0u);
#if SOC_TRACKS_HEALTH
        {
            const soc_health health = soc_read_health(&cell);
            printf(" %.7f %.7f %.7f", (double)(health.capacity_ah / SOC_CAPACITY_AH),
                   (double)(health.capacity_sigma_ah / SOC_CAPACITY_AH), (double)health.resistance_ratio);
        }
#endif
        printf("\n");
    }

    if (strcmp(words[1], "save") == 0) {
        soc_save(&cell, record);
        file = fopen(words[2], "wb");
        return file == NULL || fwrite(record, 1u, sizeof record, file) != sizeof record || fclose(file) != 0;
    }
    return 0;
}
