using System.Globalization;
using Kdbus.Protocol.Native;

namespace Kdbus.TestPeer;

/// <summary>What a test can have a peer of another user try with lanes.</summary>
internal sealed class LaneRoles(string busPath) : IDisposable
{
    private readonly BusConnection _bus = BusConnection.Connect(busPath, new() { Lanes = true });

    public string Play(string[] order) => order switch
    {
        ["id"] => $"{_bus.Id.Value}",
        ["send", string id] => Send(new ConnectionId(ulong.Parse(id, CultureInfo.InvariantCulture))),
        ["receive"] => Receive(),
        ["lane"] => $"{Array.Find(_bus.Lanes.Active, lane => lane.IsOpen)?.Rights}",
        ["lane-changes"] => $"{_bus.Lanes.Changes}",
        ["write-into-ring"] => WriteIntoRing(),
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    public void Dispose() => _bus.Dispose();

    private string Send(ConnectionId to)
    {
        _bus.Send(to, "hello");
        return "ok";
    }

    private string Receive()
    {
        using Message message = _bus.Receive();
        string text = message.Text;
        message.Reply("answer");
        return text;
    }

    private string WriteIntoRing()
    {
        Lanes.LaneRing ring = _bus.Lanes.Active.Single().Messages;
        ring.Append(new() { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw }, "smuggled"u8);
        return ring.TryPublish() ? "ok" : "closed";
    }
}
