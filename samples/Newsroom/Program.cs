using System.Diagnostics;
using System.Text;
using Kdbus;

// An AF_BUS master admits two readers and a reporter. The reporter multicasts D-Bus signals, and the broker's filter gives
// each reader those that its rule accepts. The master sees none of them.
return await Sample.RunAsync(() => args switch
{
    [] => RunMasterAsync(),
    ["read", string path, string topic] => ReadAsync(path, topic),
    ["report", string path] => ReportAsync(path),
    _ => throw new ArgumentException("Usage: Newsroom [read PATH TOPIC | report PATH]"),
});

static async Task RunMasterAsync()
{
    DirectoryInfo folder = Directory.CreateTempSubdirectory("newsroom-");
    string path = Path.Combine(folder.FullName, "bus");
    await using var listener = new AfBusSocket(AfBusProtocol.DBus)
    {
        ConnectHook = client => client.ProcessIds?.ParentProcessId == (ulong)Environment.ProcessId ? Errno.None : Errno.EACCES,
    };
    listener.Bind(path);
    listener.Listen();

    Process[] readers = [Sample.Start("read", path, "sport"), Sample.Start("read", path, "weather")];
    List<AfBusSocket> clients = [await AdmitAsync(listener), await AdmitAsync(listener)];
    Process reporter = Sample.Start("report", path);
    clients.Add(await AdmitAsync(listener));
    await Sample.FinishAsync(reporter);

    // A client that is cut off still receives what is in its queue.
    clients.ForEach(client => client.Dispose());
    await Sample.FinishAsync(readers);
    folder.Delete(recursive: true);
}

static async Task<AfBusSocket> AdmitAsync(AfBusSocket listener)
{
    AfBusSocket client = await listener.AcceptAsync();
    byte[] buffer = new byte[1024];
    AfBusPacket wish = await client.ReceiveFromAsync(buffer);
    if (wish.Length > 0)
        client.AddMatch(Encoding.UTF8.GetString(buffer, 0, wish.Length));
    client.Join();
    await client.SendToAsync(AfBusAddress.Master, "welcome"u8.ToArray());
    Console.WriteLine($"The master admitted process {client.GetPeerMetadata().ProcessIds?.ProcessId} as {client.RemoteAddress}");
    return client;
}

static async Task<AfBusSocket> JoinAsync(string path, string rule)
{
    var socket = new AfBusSocket(AfBusProtocol.DBus);
    await socket.ConnectAsync(path);
    await socket.SendToAsync(AfBusAddress.Master, Encoding.UTF8.GetBytes(rule));
    await socket.ReceiveFromAsync(new byte[16]); // The bus does not tell a client that it has been joined.
    return socket;
}

static async Task ReadAsync(string path, string topic)
{
    await using AfBusSocket socket = await JoinAsync(path, $"type='signal',path_namespace='/news',arg0='{topic}'");
    byte[] buffer = new byte[4096];
    while (await socket.ReceiveFromAsync(buffer) is { IsEndOfStream: false } packet)
        Console.WriteLine($"The reader of {topic} got from {packet.Source}: {Story.HeadlineOf(buffer.AsSpan(0, packet.Length))}");
}

static async Task ReportAsync(string path)
{
    await using AfBusSocket socket = await JoinAsync(path, rule: "");
    await socket.SendToAsync(AfBusAddress.Multicast(0), Story.Encode("/news/local", "sport", "The home team won"));
    await socket.SendToAsync(AfBusAddress.Multicast(0), Story.Encode("/drafts", "sport", "Not for readers"));
    await socket.SendToAsync(AfBusAddress.Multicast(0), Story.Encode("/news/coast", "weather", "Fog until noon"));
}
