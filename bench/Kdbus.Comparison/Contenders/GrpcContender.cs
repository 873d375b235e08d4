using System.Net.Sockets;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Kdbus.Comparison.Contenders;

/// <summary>Unary calls to Kestrel over a Unix socket: no TLS, no logging, and windows that never hold a payload up.</summary>
internal sealed class GrpcContender() : Contender("gRPC, Unix socket")
{
    // The most that HttpClient allows.
    private const int WindowSize = 16 << 20;

    public override async Task ServeAsync(string folder, Pattern pattern, Action ready)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = folder });
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.Limits.Http2.InitialConnectionWindowSize = 2 * WindowSize;
            kestrel.Limits.Http2.InitialStreamWindowSize = WindowSize;
            kestrel.Limits.Http2.MaxFrameSize = 1 << 20;
            kestrel.ListenUnixSocket(SocketPath(folder), listener => listener.Protocols = HttpProtocols.Http2);
        });
        builder.Services.AddSingleton(new Service(pattern)).AddGrpc(grpc => grpc.MaxReceiveMessageSize = null);
        await using WebApplication application = builder.Build();
        application.MapGrpcService<Service>();
        await application.StartAsync();
        ready();
        await application.WaitForShutdownAsync();
    }

    public override Task<EchoCall> ConnectAsync(string folder, Pattern pattern)
    {
        var handler = new SocketsHttpHandler
        {
            UseProxy = false,
            InitialHttp2StreamWindowSize = WindowSize,
            ConnectCallback = async (_, stop) =>
            {
                var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
                await socket.ConnectAsync(new UnixDomainSocketEndPoint(SocketPath(folder)), stop);
                return new NetworkStream(socket, ownsSocket: true);
            },
        };
        var client = new GrpcEcho.GrpcEchoClient(
            GrpcChannel.ForAddress("http://localhost", new() { HttpHandler = handler, MaxReceiveMessageSize = null }));
        byte[] buffer = new byte[Pattern.MaxSize];
        return Task.FromResult<EchoCall>(async size =>
        {
            pattern.WriteRequest(buffer.AsSpan(0, size));
            Blob reply = await client.EchoAsync(new Blob { Content = UnsafeByteOperations.UnsafeWrap(buffer.AsMemory(0, size)) });
            pattern.CheckReply(reply.Content.Span);
        });
    }

    private static string SocketPath(string folder) => Path.Combine(folder, "grpc");

    private sealed class Service(Pattern pattern) : GrpcEcho.GrpcEchoBase
    {
        public override Task<Blob> Echo(Blob request, ServerCallContext context)
        {
            pattern.CheckRequest(request.Content.Span);
            return Task.FromResult(request);
        }
    }
}
