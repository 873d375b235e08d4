using System.Globalization;

namespace Kdbus.TestPeer;

/// <summary>The two ends of a burst of large calls.</summary>
internal sealed class BurstRoles(string busPath) : IDisposable
{
    private readonly BusConnection _bus = BusConnection.Connect(busPath, new() { Lanes = true });

    // It lasts as long as the process, so that all memory that comes and goes is the library's.
    private byte[] _payload = [];
    private ConnectionId _service;

    public string Play(string[] order) => order switch
    {
        ["id"] => $"{_bus.Id.Value}",
        ["serve"] => Serve(),
        ["prepare", string id, string length] => Prepare(
            new ConnectionId(ulong.Parse(id, CultureInfo.InvariantCulture)), int.Parse(length, CultureInfo.InvariantCulture)),
        ["burst"] => Burst(),
        ["leave-call-open"] => LeaveCallOpen(),
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    public void Dispose() => _bus.Dispose();

    /// <summary>Echoes every call but the empty ones, which it never answers.</summary>
    private string Serve()
    {
        new Thread(() =>
        {
            foreach (Message call in _bus.ReceiveAll())
            {
                if (!call.Payload.IsEmpty)
                    call.Reply(call.Payload);
            }
        })
        { IsBackground = true }.Start();
        return "ok";
    }

    private string Prepare(ConnectionId service, int length)
    {
        (_service, _payload) = (service, new byte[length]);
        _payload.AsSpan().Fill(7);
        return "ok";
    }

    private string Burst()
    {
        for (int byLane = 0; byLane < 3;)
        {
            using Message reply = _bus.Call(_service, _payload);
            if (!reply.Payload.SequenceEqual(_payload))
                return "wrong echo";
            byLane += reply.Lease.Lane is null ? 0 : 1;
        }
        return "ok";
    }

    private string LeaveCallOpen()
    {
        // If this process was held up, the lane of the last burst may have ended already.
        while (true)
        {
            _ = _bus.CallAsync(_service, default, new() { Timeout = Timeout.InfiniteTimeSpan }).AsTask();
            if (_bus.Lanes.Active is [{ Calls.Count: 1 }])
                return "ok";
            Burst();
        }
    }
}
