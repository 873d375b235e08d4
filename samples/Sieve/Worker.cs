using System.Runtime.InteropServices;
using Kdbus;

/// <summary>Pulls ranges from the master by synchronous calls, and stops when the master's name goes.</summary>
internal static class Worker
{
    public static void Run()
    {
        using BusConnection bus = BusConnection.Connect();
        bus.Subscribe(MatchRule.NameRemoved(Protocol.MasterName));
        int ranges = 0;
        try
        {
            // Every worker reads the same pages: the memfd is mapped, not copied.
            using Message shared = bus.Call(Protocol.MasterName, default);
            ReadOnlySpan<int> divisors = MemoryMarshal.Cast<byte, int>(shared.Payload);
            for (Report report = default; Pull(bus, report) is { Length: > 0 } range; ranges++)
                report = new Report(range, CountPrimes(range, divisors));
            WaitForNameToGo(bus);
        }
        catch (BusException gone) when (gone.Errno is Errno.ESRCH or Errno.EPIPE)
        {
            // The name went before or during a call.
        }
        Console.WriteLine($"Worker {bus.Id} sieved {ranges} ranges, and stops because the name is gone.");
    }

    private static NumberRange Pull(BusConnection bus, Report report)
    {
        using Message reply = bus.Call(Protocol.MasterName, MemoryMarshal.AsBytes([report]));
        return MemoryMarshal.Read<NumberRange>(reply.Payload);
    }

    private static void WaitForNameToGo(BusConnection bus)
    {
        foreach (Message message in bus.ReceiveAll())
        {
            if (message.Notification is NameRemoved)
                return;
        }
    }

    private static int CountPrimes(NumberRange range, ReadOnlySpan<int> divisors)
    {
        Span<bool> isComposite = new bool[range.Length];
        foreach (int divisor in divisors)
        {
            int firstMultiple = Math.Max(divisor, (range.Start + divisor - 1) / divisor) * divisor;
            for (int number = firstMultiple; number < range.End; number += divisor)
                isComposite[number - range.Start] = true;
        }
        return isComposite.Count(false);
    }
}
