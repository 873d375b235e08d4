namespace Kdbus.Broker.Tests.Faults;

/// <summary>What /proc says about a broker.</summary>
internal static class Vitals
{
    private const int TicksPerSecond = 100;

    public static int Descriptors(this TestProcess broker) => Directory.GetFileSystemEntries(broker.Proc("fd")).Length;

    public static int SharedMappings(this TestProcess broker) =>
        File.ReadLines(broker.Proc("maps")).Count(line => line.Contains("memfd:kdbus"));

    /// <summary>Its resident memory that no file on disk backs.</summary>
    public static long Kilobytes(this TestProcess broker) => Sum(broker.Proc("status"), "RssAnon:", "RssShmem:");

    public static double CpuSeconds(this TestProcess broker) =>
        File.ReadAllText(broker.Proc("stat")).Split(") ")[^1].Split(' ')[11..13].Sum(ticks => double.Parse(ticks, null))
        / TicksPerSecond;

    /// <summary>A loop that spins is never asleep, however little of the CPU it gets; one that naps wakes too often.</summary>
    public static void AssertRests(this TestProcess broker)
    {
        const int Looks = 50;
        string[] threads = Directory.GetDirectories(broker.Proc("task"));
        Patience.Until(IsAsleep, "the broker sleeps");
        (long wakeUps, double cpu, long start) = (WakeUps(), broker.CpuSeconds(), Environment.TickCount64);
        for (int look = 0; look < Looks; look++)
            Thread.Sleep(10);
        double seconds = (Environment.TickCount64 - start) / 1000.0;
        Assert.InRange((WakeUps() - wakeUps) / seconds, 0, 100);
        Assert.InRange((broker.CpuSeconds() - cpu) / seconds, 0, 0.2);

        bool IsAsleep() => threads.All(thread => File.ReadAllText($"{thread}/status").Contains("State:\tS"));

        long WakeUps() => threads.Sum(thread => Sum($"{thread}/status", "voluntary_ctxt_switches:"));
    }

    private static long Sum(string file, params string[] fields) =>
        File.ReadLines(file).Select(line => line.Split(['\t', ' '], StringSplitOptions.RemoveEmptyEntries))
            .Where(words => fields.Contains(words[0])).Sum(words => long.Parse(words[1], null));
}
