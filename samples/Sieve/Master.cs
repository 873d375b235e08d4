using System.Diagnostics;
using System.Runtime.InteropServices;
using Kdbus;
using Microsoft.Win32.SafeHandles;

/// <summary>Owns the name, hands out ranges to whoever calls, and adds up the counts.</summary>
internal static class Master
{
    private const int Limit = 100_000_000;
    private const int RangeLength = 200_000;

    public static async Task RunAsync(int workerCount)
    {
        using BusConnection bus = BusConnection.Connect();
        bus.AcquireName(Protocol.MasterName);
        Console.WriteLine($"The master is {bus.Id}, and owns {Protocol.MasterName}.");
        Process[] workers = [.. Enumerable.Range(0, workerCount).Select(_ => Sample.Start("worker"))];

        int primes = HandOutRanges(bus);
        bus.ReleaseName(Protocol.MasterName);
        Console.WriteLine($"There are {primes:N0} primes below {Limit:N0}. The master has released its name.");

        // Ends the calls that were still queued.
        bus.Dispose();
        await Sample.FinishAsync(workers);
    }

    private static int HandOutRanges(BusConnection bus)
    {
        int[] divisors = [.. Enumerable.Range(2, (int)Math.Sqrt(Limit) - 1).Where(IsPrime)];
        using SafeFileHandle memfd = SealedMemfd.Create(MemoryMarshal.AsBytes(divisors.AsSpan()));
        int next = 2, sieved = 2, primes = 0;
        while (sieved < Limit)
        {
            using Message call = bus.Receive();
            if (call.Payload.Length != Marshal.SizeOf<Report>())
            {
                call.Reply(PayloadPart.Memfd(memfd));
                continue;
            }

            Report report = MemoryMarshal.Read<Report>(call.Payload);
            sieved += report.Range.Length;
            primes += report.Primes;
            var range = new NumberRange(next, next = Math.Min(next + RangeLength, Limit));
            call.Reply(MemoryMarshal.AsBytes([range]));
        }
        return primes;
    }

    private static bool IsPrime(int number) =>
        Enumerable.Range(2, (int)Math.Sqrt(number) - 1).All(divisor => number % divisor != 0);
}
