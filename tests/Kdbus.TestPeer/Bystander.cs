using System.Diagnostics;
using System.Globalization;

namespace Kdbus.TestPeer;

/// <summary>Uses the bus as any program would, through the broker, while another user floods it.</summary>
internal sealed class Bystander(string bus)
{
    /// <summary>
    /// Connects anew, makes that many echo calls with a pause of so many milliseconds before each, and answers with their
    /// median time in nanoseconds.
    /// </summary>
    public string Play(string[] order)
    {
        long[] times = new long[int.Parse(order[1], CultureInfo.InvariantCulture)];
        using var caller = BusConnection.Connect(bus, new() { Lanes = false });
        using var echo = BusConnection.Connect(bus, new() { Lanes = false });
        echo.AddMatch(1, "topic");
        for (int i = 0; i < times.Length; i++)
        {
            if (order[2] != "0")
                Thread.Sleep(int.Parse(order[2], CultureInfo.InvariantCulture));

            // One thread plays both ends, so that the time is the broker's and not the scheduler's.
            long start = Stopwatch.GetTimestamp();
            caller.Send(echo.Id, $"{i}", new() { ExpectReply = true });
            using (Message call = echo.Receive())
                call.Reply(call.Text);
            using Message reply = caller.Receive();
            times[i] = (long)Stopwatch.GetElapsedTime(start).TotalNanoseconds;
            if (reply.Text != $"{i}")
                return $"call {i} was answered with '{reply.Text}'";
        }
        Array.Sort(times);
        return $"{times[times.Length / 2]}";
    }
}
