/* Gives each plan on standard input to a fresh sensor side, and prints the input soon after its takeover, or "bad".
 * A record is a time in ns, a size and the bytes. The first is the `ready`. */
#include <stdio.h>
#include <stdlib.h>

#include "etmpc_sensor.h"

enum { MOST = 16, SAMPLES = 40 };

typedef struct {
    int64_t t, size;
    uint8_t *data;
} Record;

static void drop(void *context, EtmpcPeer to, const uint8_t *data, size_t size)
{
    (void)context, (void)to, (void)data, (void)size;
}

static bool read_record(Record *record)
{
    if (fread(record, sizeof(int64_t), 2, stdin) != 2)
        return false;
    record->data = malloc(record->size); /* of the very size, so that the sanitizer sees a read past it */
    return fread(record->data, 1, record->size, stdin) == (size_t)record->size;
}

int main(int count, char **arguments)
{
    static double memory[1 << 13];
    const double y[MOST] = {0};
    EtmpcSensorOptions options = {.memory = memory, .bytes = sizeof memory, .run = 1, .send = drop};
    Record ready, plan;
    if (count != 3 || !read_record(&ready))
        return 1;
    options.states = atoi(arguments[1]);
    options.inputs = atoi(arguments[2]);
    for (; read_record(&plan); free(plan.data)) {
        EtmpcSensor *sensor = etmpc_sensor_create(&options);
        double u[MOST];
        etmpc_sensor_receive(sensor, ETMPC_CONTROLLER, ready.data, ready.size, 0);
        etmpc_sensor_step(sensor, plan.t, y);
        const EtmpcReceipt receipt = etmpc_sensor_receive(sensor, ETMPC_CONTROLLER, plan.data, plan.size, plan.t);
        for (int k = 1; k <= SAMPLES; k++) {
            const int64_t t = plan.t + k * etmpc_sensor_status(sensor)->sample_period;
            etmpc_sensor_step(sensor, t, y);
            etmpc_sensor_input(sensor, t, u);
        }
        for (int i = 0; i < options.inputs && receipt == ETMPC_TAKEN; i++)
            printf("%.17g ", u[i]);
        puts(receipt == ETMPC_TAKEN ? "" : "bad");
    }
    free(ready.data);
    return 0;
}
