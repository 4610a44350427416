/* Replays the samples and the plans of a run that etmpc recorded. The sensor side must raise the same events, ask at
 * the same samples, give the same inputs and certify the same samples as etmpc's own client and monitor did. */
#include <math.h>
#include <stdio.h>

#include "etmpc_scenario.h"

typedef struct {
    enum { MESSAGE, SAMPLE, OUTCOME } kind;
    int64_t t;
    const void *data; /* the message, the readings, or the input */
    size_t size;
    bool event, asked, certified;
} Step;

#include "recorded_steps.h"

static const double ROUNDING = 1e-6; /* of an input's largest size so far */
static double memory[1 << 17];

static void drop(void *context, EtmpcPeer to, const uint8_t *data, size_t size)
{
    (void)context, (void)to, (void)data, (void)size;
}

static bool is_same_input(EtmpcSensor *sensor, const Step *step)
{
    static double largest[ETMPC_INPUTS + 1];
    const double *recorded = step->data;
    double u[ETMPC_INPUTS + 1];
    bool same = true;
    etmpc_sensor_input(sensor, step->t, u);
    for (size_t i = 0; i < step->size; i++) {
        largest[i] = fmax(largest[i], fabs(recorded[i]));
        same &= fabs(u[i] - recorded[i]) <= ROUNDING * largest[i];
    }
    return same;
}

int main(void)
{
    EtmpcSensorOptions options = etmpc_scenario_sensor();
    options.memory = memory;
    options.bytes = sizeof memory;
    options.run = 1;
    options.send = drop;
    EtmpcSensor *sensor = etmpc_sensor_create(&options);
    if (!sensor)
        return 1;
    const EtmpcSensorStatus *status = etmpc_sensor_status(sensor);
    long events = 0, certified = 0, differing = 0;
    int64_t requests = 0;
    for (const Step *step = STEPS; step < STEPS + sizeof STEPS / sizeof *STEPS; step++) {
        if (step->kind == MESSAGE) {
            etmpc_sensor_receive(sensor, ETMPC_CONTROLLER, step->data, step->size, step->t);
        } else if (step->kind == SAMPLE) {
            requests = status->requests;
            etmpc_sensor_step(sensor, step->t, step->data);
        } else {
            const bool same_input = is_same_input(sensor, step), holds = !etmpc_sensor_lapse(sensor);
            const bool asked = status->requests > requests;
            if (!(same_input && status->event == step->event && asked == step->asked && holds == step->certified) &&
                !differing++)
                printf("first_differing_sample %ld\n", (long)status->samples - 1);
            events += status->event;
            certified += holds;
        }
    }
    printf("samples %ld\ncertified %ld\nevents %ld\nplans %ld\ndiffering %ld\nmemory %ld\n", (long)status->samples,
           certified, events, (long)status->plans, differing, (long)status->most_bytes);
#ifdef ETMPC_BOARD
    long board_stack_used(void);
    printf("stack %ld\n", board_stack_used());
#endif
    return differing || status->dropped;
}
