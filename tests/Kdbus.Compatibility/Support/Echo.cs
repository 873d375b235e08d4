namespace Kdbus.Compatibility;

/// <summary>Calls whose replies must repeat them.</summary>
internal static class Echo
{
    /// <summary>The largest payload that a lane carries.</summary>
    public const int LaneLimit = 4096;

    /// <summary>Random bytes, seeded by their number.</summary>
    public static byte[] Pattern(int length)
    {
        byte[] bytes = new byte[length];
        new Random(length).NextBytes(bytes);
        return bytes;
    }

    /// <summary>513 payloads from empty to the largest, which together go round a lane's ring many times.</summary>
    public static IEnumerable<byte[]> LanePayloads() => Enumerable.Range(0, 513).Select(i => Pattern(i * LaneLimit / 512));

    public static void Call(BusConnection bus, string service, byte[] payload)
    {
        using Message reply = bus.Call(service, payload);
        Expect.Bytes(payload, reply.Payload);
    }

    public static async Task CallAsync(BusConnection bus, string service, byte[] payload)
    {
        using Message reply = await bus.CallAsync(service, payload);
        Expect.Bytes(payload, reply.Payload);
    }
}
