namespace Kdbus.Benchmark.Harness;

/// <summary>Takes samples. A sample lasts a fixed time, however fast the machine is.</summary>
internal static class Timing
{
    private static TimeSpan SampleDuration => TimeSpan.FromMilliseconds(150);

    // Made on first use, so that a process that measures nothing does not pay for it.
    private static LatencyRecorder Recorder => field ??= new LatencyRecorder();

    /// <summary>Repeats an operation, and returns its median time.</summary>
    public static double MedianMicroseconds(Action operation, TimeSpan? duration = null)
    {
        LatencyRecorder recorder = Recorder;
        for (recorder.Start(duration ?? SampleDuration); recorder.WantsMore; recorder.Record())
            operation();
        return Statistics.Median(recorder.Microseconds);
    }

    /// <summary>Repeats <paramref name="send"/>, and returns how many messages a second reached the receiver.</summary>
    /// <param name="send">Sends some messages, and returns their number.</param>
    /// <param name="confirm">Waits until the receiver has them all. That wait is timed too.</param>
    public static double MessagesPerSecond(Func<int> send, Action confirm)
    {
        ulong start = Clock.Monotonic;
        long count = 0;
        for (ulong end = start + (ulong)SampleDuration.TotalNanoseconds; count == 0 || Clock.Monotonic < end;)
            count += send();
        confirm();
        return count * 1e9 / (Clock.Monotonic - start);
    }

    /// <summary>
    /// Returns the median sample of each measurement. They take turns, so that a noisy moment hits them all alike and decides
    /// none of them.
    /// </summary>
    public static double[] MediansInTurns(Func<double>[] measurements, Rounds rounds)
    {
        double[][] samples = InTurns(measurements, rounds);
        return Array.ConvertAll(samples, values => Statistics.Median<double>(values));
    }

    /// <summary>Runs each measurement once in each round, and returns the timed samples of each.</summary>
    public static T[][] InTurns<T>(Func<T>[] measurements, Rounds rounds)
    {
        T[][] samples = Array.ConvertAll(measurements, _ => new T[rounds.Timed]);
        for (int round = -rounds.WarmUp; round < rounds.Timed; round++)
        {
            for (int i = 0; i < measurements.Length; i++)
            {
                T sample = measurements[i]();
                if (round >= 0)
                    samples[i][round] = sample;
            }
        }
        return samples;
    }
}

/// <summary>How many rounds are thrown away at the start, and how many count.</summary>
internal readonly record struct Rounds(int WarmUp, int Timed)
{
    /// <summary>Enough to show that a measurement works, but not to trust its figure.</summary>
    public static Rounds Quick => new(WarmUp: 0, Timed: 1);
}
